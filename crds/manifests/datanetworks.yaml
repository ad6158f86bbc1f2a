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
        description: "A DataNetwork is a network that sessions join: an APN in 4G, a DNN in 5G. It says which addresses its sessions get, and how their traffic leaves."
        properties:
          spec:
            description: >-
              The addresses that the data network's sessions get, and how their traffic
              leaves Baton (SGi in 4G, N6 in 5G).
            properties:
              addressPools:
                description: >-
                  The ranges of UE addresses, each with the gateway pool that gives it out and
                  anchors its sessions. No two ranges may overlap, in any data network. Only a data
                  network whose sessions all have foreign anchors can do without.
                items:
                  description: A range of UE addresses, and the gateway pool that anchors them.
                  properties:
                    cidr:
                      description: >-
                        The range of UE addresses, as an IP prefix no larger than a /8. In IPv4, its
                        first two addresses and its last are not given out, except in a /31 or /32. In
                        IPv6, each session gets a /64 of it.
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
                      description: >-
                        The name of the GatewayPool that gives out the range's addresses and anchors
                        their sessions.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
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
                description: "Whether an MME may attach an IMSI that no UserEquipment has. The S11 front end then creates a UserEquipment with the label `s11.baton.dev/guest: \"true\"`, and deletes it when the UE detaches. The default is false."
                type: boolean
              continuity:
                default: Relay
                description: >-
                  What happens to a session when its UE leaves the area of its anchor. With
                  `Relay`, the session keeps its address, and both directions pass through the anchor
                  (SGW relocation in 4G, SSC mode 1 in 5G). With `SplitUplink`, it keeps its address,
                  but uplink leaves in the new area, which needs routed egress. With `Reanchor`,
                  it is rebuilt in the new area with a new address (reactivation requested in 4G,
                  SSC mode 2 in 5G). The default is `Relay`.
                enum:
                - Relay
                - SplitUplink
                - Reanchor
                type: string
              dataOff:
                default:
                  mode: Filter
                description: >-
                  What happens to the data network's sessions while their UE has its mobile data
                  switched off (3GPP PS Data Off).
                properties:
                  exemptions:
                    description: >-
                      The services that are exempt from data off for every UE in this data network
                      (3GPP PS Data Off exempt services). Traffic that matches any of them is exempt.
                    items:
                      description: >-
                        A service that is exempt from data off. Traffic belongs to the service if it
                        matches any one of the criteria that are set.
                      properties:
                        addressManagement:
                          default: false
                          description: >-
                            Whether DHCP, router solicitations and router advertisements are exempt from
                            data off. The default is false.
                          type: boolean
                        dataNetwork:
                          description: >-
                            The name of the one DataNetwork in which a UE's own exemption applies. If
                            unset, it applies in all of the UE's data networks. A DataNetwork's exemptions cannot
                            set this field.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        dnsNames:
                          description: >-
                            The DNS names, each with all names below it, that are exempt from data off.
                            This covers queries for them to the session's resolvers, and all traffic with the
                            addresses in the answers.
                          items:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                                end
                              rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                          maxItems: 128
                          type: array
                          x-kubernetes-list-type: set
                        dscp:
                          description: >-
                            The DSCP values (0 to 63) that make a packet exempt from data off. A UE chooses
                            the DSCP of its own packets.
                          items:
                            format: int32
                            maximum: 63
                            minimum: 0
                            type: integer
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: set
                        flows:
                          description: >-
                            The flows that are exempt from data off, each given by its protocol, and
                            optionally by its server and ports.
                          items:
                            description: >-
                              A filter for traffic between a UE and a server. A field that is unset matches
                              anything.
                            properties:
                              port:
                                description: >-
                                  The port at the server's end of the flow. If unset, the flow matches any port
                                  there.
                                format: int32
                                maximum: 65535
                                minimum: 1
                                nullable: true
                                type: integer
                              protocol:
                                description: "The transport protocol of the flow: `TCP`, `UDP` or `SCTP`."
                                enum:
                                - TCP
                                - UDP
                                - SCTP
                                type: string
                              server:
                                description: >-
                                  The IP prefix that contains the server's address. If unset, the flow matches
                                  any server.
                                maxLength: 49
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                                  rule: isCIDR(self)
                                - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                                  rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                              uePort:
                                description: The port at the UE's end of the flow. If unset, the flow matches any port there.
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
                          description: The name of the exempt service, which is unique in its list.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        requiresIms:
                          default: false
                          description: >-
                            Whether the exemption applies only while the UE is registered with IMS, as the
                            UE's `spec.attachment.registration` says. The default is false.
                          type: boolean
                        serverNames:
                          description: >-
                            The TLS server names (SNI), each with all names below it, that are exempt from
                            data off. This covers TCP connections to port 443 whose ClientHello asks for one
                            of them.
                          items:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                                end
                              rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                          maxItems: 128
                          type: array
                          x-kubernetes-list-type: set
                        servers:
                          description: >-
                            The IP prefixes of servers whose traffic, in both directions, is exempt from
                            data off.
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
                          description: "Whether flows that carry SIP are exempt from data off: UDP on any port, and TCP that the UE opens to port 5060. The media is not covered. The default is false."
                          type: boolean
                        wholeNetwork:
                          default: false
                          description: >-
                            Whether all of a session's traffic is exempt from data off, as suits an IMS
                            data network. The default is false.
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
                    description: >-
                      How a session is treated while its UE's mobile data is off. With `Filter`, only
                      exempt traffic passes. With `Flag`, everything passes, and every usage record
                      says not to charge. With `ZeroRate`, everything passes, and only the exempt
                      traffic's records say not to charge. With `Release`, the session is released until data
                      is on again, unless the whole data network is exempt. The default is `Filter`.
                    enum:
                    - Filter
                    - Flag
                    - ZeroRate
                    - Release
                    type: string
                type: object
              dnsServers:
                description: >-
                  The addresses of the DNS resolvers for the data network's UEs, in order of
                  preference. Each session's status passes them to the signalling side.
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
                  How traffic leaves a session's anchor for the data network, and which closed
                  destinations UEs may reach there.
                properties:
                  allow:
                    description: "The IP prefixes to open among the destinations that are closed to UEs: gateways, base stations, the cluster's pods, services and nodes, and link-local addresses. An entry counts only if it is at least as specific as the closed range, so 0.0.0.0/0 opens none of these."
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
                    description: "Whether the anchor hides UEs behind its own address (source NAT). Without NAT, egress is routed: your network must route each address pool to the default gateway of its gateway pool. The default is false."
                    type: boolean
                  selfTest:
                    description: >-
                      Whether the anchors keep testing the way to the data network, up to its next
                      hop, and report a fault if packets are lost there. Turn this off if their routes or
                      firewall let UEs reach only certain servers. The default is true.
                    nullable: true
                    type: boolean
                type: object
              interworking:
                default:
                  requireQos: false
                description: >-
                  The criteria that decide which new sessions can move between 5G and 4G (EPS
                  interworking). A session must meet every criterion that is set. With none set, every
                  session can move, as long as its UE has a free EPS bearer ID.
                properties:
                  addressRanges:
                    description: >-
                      The IP prefixes that must contain each of a session's addresses for it to move
                      between 5G and 4G. If unset, any address will do.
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
                      The APNs that this data network has in 4G. A session can move between 5G and 4G
                      only if one of these mappings applies to it. If unset, the APN is the
                      DataNetwork's name.
                    items:
                      description: A mapping from a 5G data network, and optionally a slice, to its APN in 4G.
                      properties:
                        apn:
                          description: The access point name (APN) that the mapped sessions have in 4G.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        slice:
                          description: >-
                            The network slice (S-NSSAI) whose sessions get this APN. If unset, the APN is
                            for the sessions that no other mapping covers.
                          nullable: true
                          properties:
                            sd:
                              description: "The slice differentiator (SD) of the network slice: six lower-case hexadecimal digits, in quotes. If unset, the slice has none."
                              maxLength: 32
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be six lower-case hexadecimal digits in quotes, such as "00a1b2"
                                rule: self.matches('^[0-9a-f]{6}$')
                            sst:
                              description: The slice/service type (SST) of the network slice, from 0 to 255.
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
                    description: "Whether a session can move between 5G and 4G only if it has the QoS parameters of the other system: a `bearerId` or `qci` if it begins in 5GS, and a `qfi` if it begins in EPS. The default is false."
                    type: boolean
                  slices:
                    description: >-
                      The network slices (S-NSSAIs) whose sessions can move between 5G and 4G. If
                      unset, a session needs no particular slice.
                    items:
                      description: A network slice (S-NSSAI).
                      properties:
                        sd:
                          description: "The slice differentiator (SD) of the network slice: six lower-case hexadecimal digits, in quotes. If unset, the slice has none."
                          maxLength: 32
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be six lower-case hexadecimal digits in quotes, such as "00a1b2"
                            rule: self.matches('^[0-9a-f]{6}$')
                        sst:
                          description: The slice/service type (SST) of the network slice, from 0 to 255.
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
                    description: >-
                      The session and service continuity (SSC) modes, from 1 to 3, in which a session
                      can move between 5G and 4G. If unset, any mode will do.
                    items:
                      format: int32
                      maximum: 3
                      minimum: 1
                      type: integer
                    maxItems: 3
                    type: array
                    x-kubernetes-list-type: set
                  transferable:
                    description: >-
                      Whether the data network's sessions can move between 5G and 4G, whatever the
                      interworking criteria say. A session's own `transferable` takes precedence. If both
                      are unset, the criteria decide.
                    nullable: true
                    type: boolean
                type: object
              reanchorWhenIdle:
                default: false
                description: >-
                  Whether a relayed session is rebuilt in its UE's current area, with a new
                  address, once the UE is `Idle`. This shortens the path at a time when no traffic
                  flows. The default is false.
                type: boolean
              ueToUe:
                default: false
                description: >-
                  Whether the data network's UEs may send to each other, on any gateways that
                  links join. The default is false.
                type: boolean
            type: object
            x-kubernetes-validations:
            - message: "continuity SplitUplink needs routed egress: with egress.nat, replies would go to a gateway that is not the anchor"
              rule: self.continuity != 'SplitUplink' || !self.egress.nat
          status:
            description: The state of the object, as the operator reports it.
            nullable: true
            properties:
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
            type: object
        required:
        - spec
        title: DataNetwork
        type: object
    served: true
    storage: true
    subresources:
      status: {}
