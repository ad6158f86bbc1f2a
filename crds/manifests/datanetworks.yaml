# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: datanetworks.baton.dev
spec:
  group: baton.dev
  names:
    categories:
    - baton
    kind: DataNetwork
    plural: datanetworks
    singular: datanetwork
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.continuity
      name: Continuity
      type: string
    - jsonPath: .spec.egress.nat
      name: NAT
      type: boolean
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
        description: An APN or DNN.
        properties:
          spec:
            description: The addresses that sessions get, and how their traffic leaves.
            properties:
              addressPools:
                description: >-
                  The addresses that each gateway pool gives out. No two may overlap, in any data
                  network. Only a data network whose sessions all have foreign anchors can do
                  without.
                items:
                  description: A range of UE addresses.
                  properties:
                    cidr:
                      description: >-
                        The range. In IPv4, its first two addresses and its last are not given out,
                        except in a /31 or /32. In IPv6, each session gets a /64 of it.
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                        rule: isCIDR(self)
                      - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                        rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                      - message: an address pool is a /8 or smaller
                        rule: "!isCIDR(self) || cidr(self).prefixLength() >= 8"
                      - message: an IPv6 address pool is a /64 or larger
                        rule: "!isCIDR(self) || cidr(self).prefixLength() <= 64"
                    pool:
                      description: The GatewayPool that anchors these addresses.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                  required:
                  - cidr
                  - pool
                  type: object
                maxItems: 1024
                type: array
                x-kubernetes-list-map-keys:
                - pool
                - cidr
                x-kubernetes-list-type: map
              admitUnknownImsis:
                description: "Let an MME attach an IMSI that no UserEquipment has. The S11 front end makes one, with the label `s11.baton.dev/guest: \"true\"`, and deletes it when it detaches."
                type: boolean
              continuity:
                default: Relay
                description: "What happens when a UE leaves its anchor's area. `Relay`: it keeps its address, and both directions pass through the anchor. `SplitUplink`: the same, but uplink leaves in the new area. `Reanchor`: the session is rebuilt in the new area with a new address."
                enum:
                - Relay
                - SplitUplink
                - Reanchor
                type: string
              dataOff:
                default:
                  mode: Filter
                description: What happens to a session while its UE's `dataOff` is true.
                properties:
                  exemptions:
                    description: Traffic that any of these matches is exempt.
                    items:
                      description: >-
                        A service that works while data is off. Any one of its ways of recognising
                        traffic is enough.
                      properties:
                        addressManagement:
                          default: false
                          description: DHCP, and router solicitations and advertisements.
                          type: boolean
                        dataNetwork:
                          description: "In a UE's list: the DataNetwork that it applies in. Absent: all of them."
                          maxLength: 253
                          nullable: true
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        dnsNames:
                          description: >-
                            Queries to the session's resolvers for these names or any below them, and
                            traffic with the addresses in the answers.
                          items:
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          maxItems: 128
                          type: array
                          x-kubernetes-list-type: set
                        dscp:
                          description: Packets with one of these code points.
                          items:
                            format: int32
                            maximum: 63
                            minimum: 0
                            type: integer
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: set
                        flows:
                          description: Traffic that matches one of these 5-tuples.
                          items:
                            description: Traffic between the UE and a server. What is absent matches anything.
                            properties:
                              port:
                                description: The server's port.
                                format: int32
                                maximum: 65535
                                minimum: 1
                                nullable: true
                                type: integer
                              protocol:
                                description: The transport protocol.
                                enum:
                                - TCP
                                - UDP
                                - SCTP
                                type: string
                              server:
                                description: The server's address.
                                maxLength: 49
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                                  rule: isCIDR(self)
                                - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                                  rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                              uePort:
                                description: The UE's port.
                                format: int32
                                maximum: 65535
                                minimum: 1
                                nullable: true
                                type: integer
                            required:
                            - protocol
                            type: object
                          maxItems: 32
                          type: array
                          x-kubernetes-list-type: atomic
                        name:
                          description: The service's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        requiresIms:
                          default: false
                          description: It applies only while the attachment's `registration` is `IMS`.
                          type: boolean
                        serverNames:
                          description: >-
                            TLS connections to port 443 that ask for one of these server names, or any
                            below them.
                          items:
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          maxItems: 128
                          type: array
                          x-kubernetes-list-type: set
                        servers:
                          description: Traffic with these servers.
                          items:
                            maxLength: 49
                            type: string
                            x-kubernetes-validations:
                            - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                              rule: isCIDR(self)
                            - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                              rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                          maxItems: 128
                          type: array
                          x-kubernetes-list-type: set
                        sip:
                          default: false
                          description: "Flows that carry SIP: UDP on any port, and TCP that the UE opens to port 5060."
                          type: boolean
                        wholeNetwork:
                          default: false
                          description: All traffic, as for an IMS data network.
                          type: boolean
                      required:
                      - name
                      type: object
                    maxItems: 32
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                    x-kubernetes-validations:
                    - message: dataNetwork is for a UE's own exemptions
                      rule: self.all(e, !has(e.dataNetwork))
                  mode:
                    default: Filter
                    description: "`Filter`: only exempt traffic passes. `Flag`: everything passes, and its records say not to charge. `ZeroRate`: everything passes, and only the exempt part's records say so. `Release`: the session is released until data is on again, unless the whole network is exempt."
                    enum:
                    - Filter
                    - Flag
                    - ZeroRate
                    - Release
                    type: string
                type: object
              dnsServers:
                description: >-
                  Resolvers in order of preference, passed to the signalling side in each
                  session's status.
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
                description: How traffic leaves the anchor.
                properties:
                  allow:
                    description: "Opens destinations that are closed to UEs: gateways, base stations, the cluster's pods, services and nodes, and link-local addresses. An entry counts only if it is at least as specific as the closed range, so 0.0.0.0/0 opens none of these."
                    items:
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                        rule: isCIDR(self)
                      - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                        rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                    maxItems: 256
                    type: array
                    x-kubernetes-list-type: set
                  nat:
                    default: false
                    description: "Hide UEs behind the gateway's address. Without it egress is routed: your network must route each address pool to its gateway pool's default gateway."
                    type: boolean
                type: object
              interworking:
                default:
                  requireQos: false
                description: "Which new sessions can move between 5G and 4G: those that meet every criterion given here."
                properties:
                  addressRanges:
                    description: Each of its addresses must be in one of these.
                    items:
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                        rule: isCIDR(self)
                      - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                        rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                    maxItems: 256
                    type: array
                    x-kubernetes-list-type: set
                  apns:
                    description: >-
                      One of these mappings to an APN must apply to it. Without any, the APN is the
                      data network's name.
                    items:
                      description: The APN that this DNN has in 4G.
                      properties:
                        apn:
                          description: The APN.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        slice:
                          description: "It is for sessions in this slice. Absent: for those that no other mapping is for."
                          nullable: true
                          properties:
                            sd:
                              description: "The slice differentiator: six lower-case hexadecimal digits, in quotes."
                              nullable: true
                              pattern: ^[0-9a-f]{6}$
                              type: string
                            sst:
                              description: The slice/service type.
                              format: int32
                              maximum: 255
                              minimum: 0
                              type: integer
                          required:
                          - sst
                          type: object
                      required:
                      - apn
                      type: object
                    maxItems: 64
                    type: array
                    x-kubernetes-list-map-keys:
                    - apn
                    x-kubernetes-list-type: map
                  requireQos:
                    default: false
                    description: "The session must have what the other system needs: a `bearerId` or `qci` if it begins in 5GS, a `qfi` if in EPS."
                    type: boolean
                  slices:
                    description: Its `slice` must be one of these.
                    items:
                      description: A network slice (S-NSSAI).
                      properties:
                        sd:
                          description: "The slice differentiator: six lower-case hexadecimal digits, in quotes."
                          nullable: true
                          pattern: ^[0-9a-f]{6}$
                          type: string
                        sst:
                          description: The slice/service type.
                          format: int32
                          maximum: 255
                          minimum: 0
                          type: integer
                      required:
                      - sst
                      type: object
                    maxItems: 64
                    type: array
                    x-kubernetes-list-type: atomic
                  sscModes:
                    description: Its `sscMode` must be one of these.
                    items:
                      format: int32
                      maximum: 3
                      minimum: 1
                      type: integer
                    maxItems: 3
                    type: array
                    x-kubernetes-list-type: set
                  transferable:
                    description: Says so outright, in place of the criteria.
                    nullable: true
                    type: boolean
                type: object
              reanchorWhenIdle:
                default: false
                description: >-
                  Rebuild a relayed session in its current area, with a new address, when the UE
                  is `Idle`.
                type: boolean
              ueToUe:
                default: false
                description: Let this data network's UEs send to each other, on any gateways that links join.
                type: boolean
            type: object
            x-kubernetes-validations:
            - message: "continuity SplitUplink needs routed egress: with egress.nat, replies would go to a gateway that is not the anchor"
              rule: self.continuity != 'SplitUplink' || !self.egress.nat
          status:
            description: What the operator made of the object.
            nullable: true
            properties:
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
            type: object
        required:
        - spec
        title: DataNetwork
        type: object
    served: true
    storage: true
    subresources:
      status: {}
