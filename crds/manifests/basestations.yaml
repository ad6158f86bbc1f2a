# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: basestations.baton.dev
spec:
  group: baton.dev
  names:
    categories:
    - baton
    kind: BaseStation
    plural: basestations
    singular: basestation
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.address
      name: Address
      type: string
    - jsonPath: .spec.trackingArea
      name: Area
      type: integer
    - jsonPath: .spec.system
      name: System
      type: string
    - jsonPath: .status.answersEcho
      name: Echo
      priority: 1
      type: boolean
    - jsonPath: .status.lastHeard
      name: Heard
      priority: 1
      type: date
    - jsonPath: .status.conditions[?(@.type=="Programmed")].status
      name: Programmed
      type: string
    - jsonPath: .status.conditions[?(@.type=="Programmed")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: "A BaseStation is an eNB (4G) or a gNB (5G): its GTP-U address, its cells, and the local networks that UEs can reach from it."
        properties:
          spec:
            description: The base station's place in the radio network, and how gateways send to it.
            properties:
              address:
                description: >-
                  The IP address at which the base station receives GTP-U (S1-U in 4G, N3 in 5G).
                  Set either this field or `host`.
                maxLength: 45
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                  rule: >-
                    isIP(self) && !ip(self).isUnspecified() &&
                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
              awaitsAddress:
                description: >-
                  Whether the base station may be declared before its GTP-U address is known, as
                  when an MME has named only its cell. Sessions can be set up there meanwhile, but
                  carry no traffic. The default is false.
                type: boolean
              cells:
                description: "The identities of the base station's cells: 28-bit ECIs in 4G, 36-bit NCIs in 5G. UEs' attachments, pools' service areas and access rules may name them."
                items:
                  format: int64
                  maximum: 68719476735
                  minimum: 0
                  type: integer
                maxItems: 1024
                type: array
                x-kubernetes-list-type: set
              host:
                description: >-
                  A DNS name, or the name of a Service in this namespace, that resolves to the
                  base station's GTP-U address. The operator looks it up every two seconds. Set
                  either this field or `address`.
                maxLength: 253
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: >-
                    must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                    end
                  rule: self.matches('^\\b[-a-z0-9.]+\\b$')
              localNetworks:
                description: >-
                  The names of the LocalNetworks that UEs can reach from this base station, if
                  those networks' access rules admit them.
                items:
                  maxLength: 253
                  type: string
                  x-kubernetes-validations:
                  - message: >-
                      must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                      end
                    rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                maxItems: 64
                type: array
                x-kubernetes-list-type: set
              siteId:
                description: >-
                  The 20-bit number that begins the resume ID of each UE that is suspended at
                  this base station. If unset, it is derived from the BaseStation's name.
                format: int32
                maximum: 1048575
                minimum: 0
                nullable: true
                type: integer
              sourceCidrs:
                description: >-
                  Further IP prefixes from which gateways accept the base station's GTP-U, as
                  when it has several ports or is behind NAT. Its own address is always accepted.
                items:
                  maxLength: 49
                  type: string
                  x-kubernetes-validations:
                  - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                    rule: isCIDR(self)
                  - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                    rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                maxItems: 16
                type: array
                x-kubernetes-list-type: set
              system:
                default: EPS
                description: "The radio system that the base station belongs to: `EPS` for a 4G eNB, or `5GS` for a 5G gNB. Downlink to a gNB carries a PDU Session Container with the session's QFI. The default is `EPS`."
                enum:
                - EPS
                - 5GS
                type: string
              trackingArea:
                description: "The base station's tracking area code (TAC): 16 bits in 4G, 24 bits in 5G."
                format: int32
                maximum: 16777215
                minimum: 0
                type: integer
            required:
            - trackingArea
            type: object
            x-kubernetes-validations:
            - message: set either address or host
              rule: >-
                has(self.address) != has(self.host) || (!has(self.address) &&
                has(self.awaitsAddress) && self.awaitsAddress)
          status:
            description: The state of the base station, as the operator reports it.
            nullable: true
            properties:
              address:
                description: >-
                  The GTP-U address to which gateways send the base station's downlink, whether
                  declared or resolved from a host name. It is absent until one is known.
                maxLength: 45
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                  rule: >-
                    isIP(self) && !ip(self).isUnspecified() &&
                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
              answersEcho:
                description: >-
                  Whether the base station has answered the last GTP-U Echo Request of any
                  gateway that serves it. Each of them sends one a minute. The field is absent until
                  there is a result. Silence changes no path.
                nullable: true
                type: boolean
              conditions:
                default: []
                description: "The base station's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it asks for)."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: The time at which the condition last changed between true and false.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        A description, for people, of the problems that make the condition false. It is
                        empty while the condition is true.
                      type: string
                    observedGeneration:
                      description: >-
                        The `metadata.generation` of the object that the condition describes. If the
                        object's generation is greater, the condition is out of date.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        The reason why the condition is false, as one word such as `NoServingPool`. A
                        true condition has its own type as its reason.
                      type: string
                    status:
                      description: "Whether the condition holds: `True` or `False`."
                      type: string
                    type:
                      description: "The type of the condition: `Accepted`, `ResolvedRefs` or `Programmed`."
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                maxItems: 8
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              lastHeard:
                description: >-
                  The time at which a gateway that serves the base station last received GTP-U
                  from its address. While the base station answers Echo Requests, this is updated
                  only every five minutes. The field is absent until the base station has been heard.
                format: date-time
                nullable: true
                type: string
              siteId:
                default: 0
                description: >-
                  The 20-bit number in use at the start of this base station's resume IDs,
                  whether declared or derived from its name.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
              unansweredGateways:
                description: >-
                  The names of the gateways, 16 at most, whose last GTP-U Echo Request the base
                  station has not answered.
                items:
                  maxLength: 63
                  type: string
                maxItems: 16
                type: array
                x-kubernetes-list-type: atomic
            type: object
        required:
        - spec
        title: BaseStation
        type: object
    served: true
    storage: true
    subresources:
      status: {}
