# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: localnetworks.baton.dev
spec:
  group: baton.dev
  names:
    categories:
    - baton
    kind: LocalNetwork
    plural: localnetworks
    singular: localnetwork
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.displayName
      name: Display name
      type: string
    - jsonPath: .spec.gatewayPool
      name: Pool
      type: string
    - jsonPath: .spec.priority
      name: Priority
      type: integer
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
        description: An enterprise network that UEs reach without crossing their anchor.
        properties:
          spec:
            description: >-
              The network and the pool that stands in front of it. An undivided network has
              `cidrs` or `hosts`, and `access`, of its own; a divided one has Subnets.
            properties:
              access:
                description: A UE is admitted if any rule matches it. With no rules, nobody is.
                items:
                  description: "One way to be admitted: be named or selected, be in the locations, and come within the schedule."
                  properties:
                    locations:
                      description: "The UE must be in one of these. Absent: anywhere that the network is reached from."
                      nullable: true
                      properties:
                        baseStations:
                          description: BaseStations.
                          items:
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: set
                        cells:
                          description: Cell identities.
                          items:
                            format: int64
                            maximum: 68719476735
                            minimum: 0
                            type: integer
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: set
                        trackingAreas:
                          description: Tracking area codes.
                          items:
                            format: int32
                            maximum: 16777215
                            minimum: 0
                            type: integer
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: set
                      type: object
                    schedule:
                      description: "When the rule holds, by the wall clock of a time zone. Absent: always."
                      nullable: true
                      properties:
                        timeZone:
                          description: >-
                            An IANA name, such as `Europe/Berlin`. With an unknown one, the rule admits
                            nobody.
                          maxLength: 64
                          minLength: 1
                          type: string
                        windows:
                          description: The rule holds during any of these.
                          items:
                            description: Some hours of some days.
                            properties:
                              days:
                                description: "The days on which it opens. Absent: every day."
                                items:
                                  enum:
                                  - Mon
                                  - Tue
                                  - Wed
                                  - Thu
                                  - Fri
                                  - Sat
                                  - Sun
                                  type: string
                                maxItems: 7
                                minItems: 1
                                type: array
                                x-kubernetes-list-type: set
                              from:
                                description: When it opens, such as `09:00`.
                                maxLength: 8
                                type: string
                                x-kubernetes-validations:
                                - message: must be a time from 00:00 to 24:00, such as "09:30"
                                  rule: self.matches('^(([01][0-9]|2[0-3])(:[0-5][0-9]){1,2}|24:00)$')
                              to:
                                description: When it closes. A time before `from` is on the next day.
                                maxLength: 8
                                type: string
                                x-kubernetes-validations:
                                - message: must be a time from 00:00 to 24:00, such as "09:30"
                                  rule: self.matches('^(([01][0-9]|2[0-3])(:[0-5][0-9]){1,2}|24:00)$')
                            required:
                            - from
                            - to
                            type: object
                            x-kubernetes-validations:
                            - message: from and to are the same; a whole day is from 00:00 to 24:00
                              rule: (self.from + ':00').substring(0, 8) != (self.to + ':00').substring(0, 8)
                          maxItems: 32
                          minItems: 1
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - timeZone
                      - windows
                      type: object
                    selector:
                      description: Selects UEs by their labels. An empty selector selects every UE.
                      nullable: true
                      properties:
                        matchExpressions:
                          description: Further tests on labels.
                          items:
                            description: A test on one label.
                            properties:
                              key:
                                description: The label's key.
                                maxLength: 317
                                minLength: 1
                                type: string
                              operator:
                                description: How the label relates to `values`.
                                enum:
                                - In
                                - NotIn
                                - Exists
                                - DoesNotExist
                                type: string
                              values:
                                description: The values for `In` and `NotIn`.
                                items:
                                  type: string
                                maxItems: 256
                                type: array
                                x-kubernetes-list-type: atomic
                            required:
                            - key
                            - operator
                            type: object
                            x-kubernetes-validations:
                            - message: In and NotIn need values; Exists and DoesNotExist take none
                              rule: >-
                                (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) >
                                0)
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: atomic
                        matchLabels:
                          additionalProperties:
                            type: string
                          description: Labels that must have exactly these values.
                          maxProperties: 64
                          type: object
                      type: object
                    ues:
                      description: Names of UserEquipments.
                      items:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      maxItems: 4096
                      type: array
                      x-kubernetes-list-type: set
                  type: object
                  x-kubernetes-validations:
                  - message: "say who is admitted: list ues, or give a selector ({} selects every UE)"
                    rule: has(self.ues) || has(self.selector)
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              cidrs:
                description: Its prefixes.
                items:
                  maxLength: 49
                  type: string
                  x-kubernetes-validations:
                  - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                    rule: isCIDR(self)
                  - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                    rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                maxItems: 256
                minItems: 1
                type: array
                x-kubernetes-list-type: set
              displayName:
                description: >-
                  The name for a phone to show, passed to the signalling side in each session's
                  status.
                maxLength: 128
                nullable: true
                type: string
              dnsServers:
                description: Resolvers for the UEs in it, in place of the data network's.
                items:
                  maxLength: 45
                  type: string
                  x-kubernetes-validations:
                  - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                    rule: >-
                      isIP(self) && !ip(self).isUnspecified() &&
                      !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                maxItems: 8
                type: array
                x-kubernetes-list-type: atomic
              egress:
                default:
                  nat: false
                description: >-
                  How traffic leaves the local gateway. With neither `interface` nor `nextHop`,
                  it follows the gateway's own routes.
                properties:
                  interface:
                    description: >-
                      The gateway's interface that leads there. The subnet's addresses are then
                      accepted as a source on no other.
                    maxLength: 15
                    nullable: true
                    pattern: ^[A-Za-z0-9][-A-Za-z0-9_.]*$
                    type: string
                  nat:
                    default: false
                    description: "Hide UEs behind the gateway's address. Without it egress is routed: the subnet must route UE addresses to the pool's default gateway, and its hosts can open connections to UEs."
                    type: boolean
                  nextHop:
                    description: The router to send to. It must be on one of the gateway's links.
                    maxLength: 45
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                      rule: >-
                        isIP(self) && !ip(self).isUnspecified() &&
                        !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                type: object
              gatewayPool:
                description: The GatewayPool whose gateways can send to this network's subnets.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              hosts:
                description: Single hosts. They are part of it, whether or not a prefix covers them.
                items:
                  description: One host.
                  properties:
                    address:
                      description: Its address.
                      maxLength: 45
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    names:
                      description: >-
                        DNS names, in lower case, for which the local gateway answers admitted UEs with
                        this address.
                      items:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      maxItems: 16
                      type: array
                      x-kubernetes-list-type: set
                  required:
                  - address
                  type: object
                maxItems: 1024
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - address
                x-kubernetes-list-type: map
              priority:
                default: 0
                description: >-
                  Among the networks that a UE may use, the highest wins, then the one with fewer
                  sessions.
                format: int32
                type: integer
              subnetChoice:
                default: All
                description: "Which of the subnets that admit a UE it reaches: `All`, or the one of `HighestPriority`."
                enum:
                - All
                - HighestPriority
                type: string
            required:
            - gatewayPool
            type: object
            x-kubernetes-validations:
            - message: >-
                access and egress apply to the network's own cidrs or hosts; each Subnet has
                its own
              rule: >-
                has(self.cidrs) || has(self.hosts) || !(has(self.access) || self.egress.nat ||
                has(self.egress.interface) || has(self.egress.nextHop))
          status:
            description: What the operator made of the object.
            nullable: true
            properties:
              cidrs:
                description: >-
                  The prefixes that it holds, its hosts included. If an older subnet is edited to
                  overlap them, they are closed to every UE until that is mended.
                items:
                  maxLength: 49
                  type: string
                  x-kubernetes-validations:
                  - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                    rule: isCIDR(self)
                  - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                    rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                maxItems: 1280
                type: array
                x-kubernetes-list-type: atomic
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
              gatewayPool:
                description: The GatewayPool at which it holds `cidrs`.
                maxLength: 253
                nullable: true
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
            type: object
        required:
        - spec
        title: LocalNetwork
        type: object
    served: true
    storage: true
    subresources:
      status: {}
