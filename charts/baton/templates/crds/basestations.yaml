{{- if .Values.crds.install }}
# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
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
        description: An eNB or gNB.
        properties:
          spec:
            description: Where the base station is, and how to send to it.
            properties:
              address:
                description: Its GTP-U address.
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
                  It may have neither `address` nor `host` yet, as when an MME has named only its
                  cell. Sessions can be set up there meanwhile, but carry nothing.
                type: boolean
              cells:
                description: Its cells, which attachments, service areas and access rules may name.
                items:
                  format: int64
                  maximum: 68719476735
                  minimum: 0
                  type: integer
                maxItems: 1024
                type: array
                x-kubernetes-list-type: set
              host:
                description: "Instead of `address`: a DNS name, or a Service in this namespace. The operator looks it up every two seconds."
                maxLength: 253
                nullable: true
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              localNetworks:
                description: The LocalNetworks that UEs can reach from here.
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  type: string
                maxItems: 64
                type: array
                x-kubernetes-list-type: set
              siteId:
                description: "The 20 bits that begin the resume IDs of UEs suspended here. Absent: derived from the name."
                format: int32
                maximum: 1048575
                minimum: 0
                nullable: true
                type: integer
              sourceCidrs:
                description: >-
                  Where else its GTP-U may come from, as when it has several ports or is behind
                  NAT.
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
                description: >-
                  Downlink to a `5GS` base station carries a PDU Session Container with the
                  session's QFI.
                enum:
                - EPS
                - 5GS
                type: string
              trackingArea:
                description: Its tracking area code.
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
            description: What the operator made of the base station.
            nullable: true
            properties:
              address:
                description: The address that gateways send to.
                maxLength: 45
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                  rule: >-
                    isIP(self) && !ip(self).isUnspecified() &&
                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
              conditions:
                default: []
                description: "`Accepted`, `ResolvedRefs` and `Programmed`, each with the generation that it describes."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed. If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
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
              siteId:
                default: 0
                description: The site ID in use.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
            type: object
        required:
        - spec
        title: BaseStation
        type: object
    served: true
    storage: true
    subresources:
      status: {}
{{- end }}
