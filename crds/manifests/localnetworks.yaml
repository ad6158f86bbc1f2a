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
        description: >-
          A LocalNetwork is an enterprise network that admitted UEs reach by local
          breakout, without crossing their anchor.
        properties:
          spec:
            description: >-
              The enterprise network, and the gateway pool in front of it. An undivided
              network has `cidrs` or `hosts`, and `access`, of its own. A divided network has
              Subnets instead.
            properties:
              access:
                description: >-
                  The rules that admit UEs to this subnet or undivided network. A UE is admitted
                  if any rule matches it. With no rules, nobody is admitted.
                items:
                  description: >-
                    A rule that admits UEs to a subnet. A UE is admitted if the rule lists or
                    selects it, and it meets each of the rule's conditions of place and time.
                  properties:
                    locations:
                      description: >-
                        The places in which the rule admits a UE. The UE must be in at least one of the
                        listed tracking areas, base stations or cells. If unset, the rule holds at every
                        base station that reaches the local network.
                      nullable: true
                      properties:
                        baseStations:
                          description: The names of the BaseStations that are part of this area, with all their cells.
                          items:
                            maxLength: 253
                            pattern: >-
                              ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                              letter or digit at each end){0}
                            type: string
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: set
                        cells:
                          description: "The identities of the cells that are part of this area: ECIs in 4G, NCIs in 5G."
                          items:
                            format: int64
                            maximum: 68719476735
                            minimum: 0
                            type: integer
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: set
                        trackingAreas:
                          description: The tracking area codes (TACs) of the tracking areas that are part of this area.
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
                      description: >-
                        The times at which the rule admits a UE, by the wall clock of one time zone. If
                        unset, the rule holds at all times.
                      nullable: true
                      properties:
                        timeZone:
                          description: >-
                            The IANA name of the schedule's time zone, such as `Europe/Berlin`. If the zone
                            is unknown, the access rule admits nobody.
                          maxLength: 64
                          minLength: 1
                          type: string
                        windows:
                          description: >-
                            The weekly time windows of the schedule. The access rule holds during any of
                            them.
                          items:
                            description: A span of hours that recurs on some days of the week.
                            properties:
                              days:
                                description: >-
                                  The days of the week on which the time window opens. If unset, it opens every
                                  day.
                                items:
                                  description: A day of the week. Its number counts from 0 on Monday.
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
                                description: >-
                                  The time of day at which the window opens, as `HH:MM` or `HH:MM:SS`, such as
                                  `09:00`.
                                maxLength: 8
                                type: string
                                x-kubernetes-validations:
                                - message: >-
                                    must be a time from 00:00 to 24:00 with two digits in each part, such as
                                    "09:00" or "17:30:15"
                                  rule: self.matches('^(([01][0-9]|2[0-3])(:[0-5][0-9]){1,2}|24:00(:00)?)$')
                                - message: write the end of the day as "24:00"
                                  rule: self != '24:00:00'
                              to:
                                description: >-
                                  The time of day at which the window closes, as `HH:MM` or `HH:MM:SS`, up to
                                  `24:00`. A time that is earlier than the opening time is on the next day.
                                maxLength: 8
                                type: string
                                x-kubernetes-validations:
                                - message: >-
                                    must be a time from 00:00 to 24:00 with two digits in each part, such as
                                    "09:00" or "17:30:15"
                                  rule: self.matches('^(([01][0-9]|2[0-3])(:[0-5][0-9]){1,2}|24:00(:00)?)$')
                                - message: write the end of the day as "24:00"
                                  rule: self != '24:00:00'
                            required:
                            - from
                            - to
                            type: object
                            x-kubernetes-validations:
                            - message: from and to are the same; a whole day is from 00:00 to 24:00
                              rule: >-
                                self.from != self.to && self.from + ':00' != self.to && self.from != self.to +
                                ':00'
                          maxItems: 32
                          minItems: 1
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - timeZone
                      - windows
                      type: object
                    selector:
                      description: >-
                        A label selector for the UserEquipments that the rule applies to, in addition
                        to any that it lists by name. An empty selector (`{}`) selects every UE.
                      nullable: true
                      properties:
                        matchExpressions:
                          description: >-
                            The requirements on labels that a UserEquipment must all meet to match the
                            selector.
                          items:
                            description: A requirement on one label.
                            properties:
                              key:
                                description: The key of the label that the requirement tests.
                                maxLength: 317
                                minLength: 1
                                type: string
                              operator:
                                description: >-
                                  How the requirement tests its label. With `In`, the label must have one of the
                                  listed values. With `NotIn`, it must be absent or have none of them. With
                                  `Exists`, it must be present, and with `DoesNotExist`, absent.
                                enum:
                                - In
                                - NotIn
                                - Exists
                                - DoesNotExist
                                type: string
                              values:
                                description: >-
                                  The label values that the operators `In` and `NotIn` compare with. The other
                                  operators take none.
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
                          description: >-
                            The labels that a UserEquipment must have, each with exactly the given value,
                            to match the selector.
                          maxProperties: 64
                          type: object
                      type: object
                    ues:
                      description: >-
                        The names of the UserEquipments that the rule applies to, in addition to any
                        that its label selector matches.
                      items:
                        maxLength: 253
                        pattern: >-
                          ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                          letter or digit at each end){0}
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
                description: >-
                  The IP prefixes that make up this subnet or undivided network. Admitted UEs'
                  traffic for them leaves at the local gateway.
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
                  The network name for a phone to show while it is in this local network. Each
                  session's status passes it to the signalling side.
                maxLength: 128
                nullable: true
                type: string
              dnsServers:
                description: >-
                  The addresses of the DNS resolvers for UEs in this local network, in order of
                  preference. They replace those of the data network.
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
                  How traffic leaves the local gateway for this subnet or undivided network. With
                  neither `interface` nor `nextHop`, it follows the gateway's own routes.
                properties:
                  interface:
                    description: >-
                      The name of the gateway's network interface that leads to the subnet. If it is
                      set, the subnet's addresses are accepted as a source on no other interface.
                    maxLength: 15
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: "must be an interface's name, such as eth0: a letter or digit, then letters, digits, '-', '_' and '.'"
                      rule: self.matches('^[A-Za-z0-9][-A-Za-z0-9_.]*$')
                  nat:
                    default: false
                    description: "Whether the local gateway hides UEs behind its own address (source NAT). Without NAT, egress is routed: the subnet must route UE addresses to the pool's default gateway, and its hosts can open connections to UEs. The default is false."
                    type: boolean
                  nextHop:
                    description: >-
                      The IP address of the router to which the gateway sends the subnet's traffic.
                      The router must be on one of the gateway's own links.
                    maxLength: 45
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                      rule: >-
                        isIP(self) && !ip(self).isUnspecified() &&
                        !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                  selfTest:
                    description: >-
                      Whether the local gateways keep testing the way to the subnet, up to its next
                      hop, and report a fault if packets are lost there. Turn this off if their firewall
                      lets UEs reach only certain servers. The default is true.
                    nullable: true
                    type: boolean
                type: object
              gatewayPool:
                description: >-
                  The name of the GatewayPool whose gateways can send to this network's subnets.
                  One of them becomes the local gateway of each admitted session (an SGW-U with
                  local breakout in 4G, a UL CL with a local PSA in 5G).
                maxLength: 253
                type: string
                x-kubernetes-validations:
                - message: >-
                    must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                    end
                  rule: self.matches('^\\b[-a-z0-9.]+\\b$')
              hosts:
                description: >-
                  Single hosts that belong to this subnet or undivided network, whether or not
                  one of its prefixes covers them. A host can have DNS names.
                items:
                  description: One host in a local network.
                  properties:
                    address:
                      description: The IP address of the host.
                      maxLength: 45
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    names:
                      description: >-
                        The DNS names of the host, in lower case. The local gateway answers admitted
                        UEs' queries for them with the host's address.
                      items:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: >-
                            must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                            end
                          rule: self.matches('^\\b[-a-z0-9.]+\\b$')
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
                  The rank of this network among the local networks that admit a UE. The highest
                  wins, unless the base station proposes another or the UE prefers another. Among
                  equals, a session stays where it is, or else goes to the network with fewer
                  sessions. The default is 0.
                format: int32
                type: integer
              subnetChoice:
                default: All
                description: >-
                  How many of the subnets that admit a UE it can reach. With `All`, it reaches
                  every one. With `HighestPriority`, it reaches only the first, by the UE's
                  preferences and then by the subnets' priority. The default is `All`.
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
            description: The state of the subnet or local network, as the operator reports it.
            nullable: true
            properties:
              cidrs:
                description: >-
                  The IP prefixes that this subnet or undivided network holds at its gateway
                  pool, including its single hosts. If an older subnet is edited to overlap them, they
                  are closed to every UE until the overlap is removed.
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
                description: "The object's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it asks for)."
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
              gatewayPool:
                description: >-
                  The name of the GatewayPool at which this subnet or undivided network holds its
                  prefixes. It is absent while the object holds none.
                maxLength: 253
                nullable: true
                pattern: >-
                  ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                  letter or digit at each end){0}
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
