# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: userequipments.baton.dev
spec:
  group: baton.dev
  names:
    categories:
    - baton
    kind: UserEquipment
    plural: userequipments
    shortNames:
    - ue
    singular: userequipment
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.imsi
      name: IMSI
      type: string
    - jsonPath: .spec.attachment.baseStation
      name: Base station
      type: string
    - jsonPath: .spec.attachment.state
      name: State
      type: string
    - jsonPath: .status.sessions[0].ipv4
      name: Address
      type: string
    - jsonPath: .status.sessions[0].path[?(@.role=="Anchor")].gateway
      name: Anchor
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
        description: >-
          A UserEquipment (UE) is a subscriber's phone or device, with its sessions and
          its current location. Its labels put it in groups, which access rules can select.
        properties:
          spec:
            description: >-
              The subscriber, its sessions, and where it is now. An administrator writes the
              identity and the sessions, and the signalling side writes `attachment`.
            properties:
              attachment:
                description: >-
                  Where the UE is now, and what its signalling has set up there. The signalling
                  side writes this field. If it is unset, the UE is detached, and nothing is
                  allocated to it.
                nullable: true
                properties:
                  baseStation:
                    description: "The name of the BaseStation that serves the UE. Changing it is a handover: a one-step handover (X2 in 4G, Xn in 5G), or the completion of a prepared one."
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                        end
                      rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                  cell:
                    description: >-
                      The identity of the cell that serves the UE (the ECI in 4G, the NCI in 5G),
                      which its base station must list. If unset, service areas and access rules that name
                      cells do not match the UE by cell.
                    format: int64
                    maximum: 68719476735
                    minimum: 0
                    nullable: true
                    type: integer
                  foreignAnchors:
                    description: >-
                      The UE's sessions that are anchored outside this control domain, at another
                      core's PGW-U or PSA UPF or in another Baton domain. This domain only relays them.
                    items:
                      description: >-
                        A session's anchor that this control domain does not own, at the core end of a
                        path.
                      properties:
                        ipv4:
                          description: >-
                            The IPv4 address that the foreign anchor gave the UE. The session carries no
                            traffic until it has an IPv4 address or an IPv6 prefix.
                          maxLength: 45
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                          - message: must be an IPv4 address
                            rule: "!isIP(self) || !self.contains(':')"
                        ipv6:
                          description: The IPv6 /64 prefix that the foreign anchor gave the UE.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                            rule: isCIDR(self)
                          - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                            rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                          - message: must be an IPv6 /64
                            rule: "!isCIDR(self) || self.endsWith('/64')"
                        session:
                          description: The name of the session that is anchored outside this control domain.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        uplink:
                          description: >-
                            The tunnel endpoint at which the foreign anchor receives uplink (S5/S8-U in 4G,
                            N9 in 5G). It may be added later, once the session's status shows the
                            `coreDownlink` to give to that anchor.
                          nullable: true
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        via:
                          description: >-
                            The name of the GatewayPool that can reach the foreign anchor. If unset, it is
                            the first pool that the session uses.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                      required:
                      - session
                      type: object
                    maxItems: 15
                    type: array
                    x-kubernetes-list-map-keys:
                    - session
                    x-kubernetes-list-type: map
                  foreignRelays:
                    description: >-
                      The UE's sessions whose base station is now in another control domain. Of each
                      one's path, only the anchor stays in this domain.
                    items:
                      description: A relay that this control domain does not own, at the radio end of a path.
                      properties:
                        downlink:
                          description: >-
                            The tunnel endpoint to which this domain's anchor sends the session's downlink.
                            It is the `coreDownlink` in the session's status in the other domain.
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        session:
                          description: The name of the session that has moved on to another control domain.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                      required:
                      - downlink
                      - session
                      type: object
                    maxItems: 15
                    type: array
                    x-kubernetes-list-map-keys:
                    - session
                    x-kubernetes-list-type: map
                  proposedNetwork:
                    description: >-
                      The name of the LocalNetwork that the base station proposes for the UE. It is
                      chosen before all others, if the base station reaches it and it admits the UE.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                        end
                      rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                  registration:
                    description: "How the UE is registered for voice calls: with `IMS`, by `CSFallback`, or not at all (`PacketOnly`). Data-off exemptions that require IMS apply only with `IMS`. The default is `PacketOnly`."
                    enum:
                    - IMS
                    - CSFallback
                    - PacketOnly
                    - null
                    nullable: true
                    type: string
                  resumeId:
                    description: >-
                      The resume ID that a suspended UE presented on becoming `Connected`. If it is
                      not the ID in the UE's `status.resumeId`, the sessions stay as they are, with the
                      reason `UnknownResumeId`. Remove it when the UE leaves the `Connected` state.
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: a resume ID is ten lower-case hexadecimal digits
                      rule: self.matches('^[0-9a-f]{10}$')
                  sessions:
                    description: >-
                      The sessions that the UE has asked for, out of those in its `spec.sessions`. A
                      request can narrow a session's IP versions and bit rates, but not widen them. If
                      unset, all of the UE's sessions are set up.
                    items:
                      description: >-
                        What a UE, or its core, asks of one session. A request can narrow what
                        `spec.sessions` allows, but not widen it.
                      properties:
                        bearerId:
                          description: >-
                            The EPS bearer ID (EBI), from 5 to 15, that the core has given the session. It
                            overrides any in the UE's `spec.sessions`.
                          format: int32
                          maximum: 15
                          minimum: 5
                          nullable: true
                          type: integer
                        maxBitRate:
                          description: >-
                            The rate limits that the core asks for (APN-AMBR in 4G, Session-AMBR in 5G). In
                            each direction, the lower of this and the session's declared limit applies.
                          nullable: true
                          pattern: "an object with uplink and downlink in bits per second, such as uplink: 20000000 for 20 Mbit/s"
                          properties:
                            downlink:
                              description: >-
                                The rate limit for traffic to the UE, in bits per second, counting whole IP
                                packets. If unset, this sets no limit on downlink.
                              format: int64
                              maximum: 4000000000000
                              nullable: true
                              pattern: a whole number of bits per second, such as 20000000 for 20 Mbit/s
                              type: integer
                              x-kubernetes-validations:
                              - message: >-
                                  is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s
                                  is 20000000
                                rule: self >= 8000
                            uplink:
                              description: >-
                                The rate limit for traffic from the UE, in bits per second, counting whole IP
                                packets. If unset, this sets no limit on uplink.
                              format: int64
                              maximum: 4000000000000
                              nullable: true
                              pattern: a whole number of bits per second, such as 20000000 for 20 Mbit/s
                              type: integer
                              x-kubernetes-validations:
                              - message: >-
                                  is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s
                                  is 20000000
                                rule: self >= 8000
                          type: object
                        name:
                          description: The name of the requested session, as in the UE's `spec.sessions`.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        reanchorWhenIdle:
                          description: >-
                            Whether the signalling side wants the session rebuilt in the UE's current area,
                            with a new address, once the UE is `Idle`. This overrides the data network's
                            setting, but not one in the UE's `spec.sessions`.
                          nullable: true
                          type: boolean
                        type:
                          description: "The IP versions that the UE asks for (the PDN type in 4G, the PDU session type in 5G): `IPv4`, `IPv6` or `IPv4v6`. The session gets those that its declared type and its data network also have. If unset, it gets its declared type."
                          enum:
                          - IPv4
                          - IPv6
                          - IPv4v6
                          - null
                          nullable: true
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 15
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  state:
                    default: Connected
                    description: >-
                      The UE's connection state. A `Connected` UE gets its downlink. For an `Idle` UE
                      (ECM-IDLE in 4G, CM-IDLE in 5G), downlink is buffered and status asks for
                      paging. A `Suspended` UE is treated as idle, but also keeps its uplink endpoint
                      wherever it goes, and gets a resume ID. The default is `Connected`.
                    enum:
                    - Connected
                    - Idle
                    - Suspended
                    type: string
                  target:
                    description: >-
                      The name of the BaseStation to prepare a handover to (an S1 handover with
                      indirect forwarding in 4G, an N2 handover in 5G). To complete the handover, set
                      `baseStation` to the same name. To cancel it, remove this field. Only a `Connected` UE
                      can have a target.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                        end
                      rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                  targetCell:
                    description: >-
                      The identity of the cell that a prepared handover leads to, which the target
                      base station must list.
                    format: int64
                    maximum: 68719476735
                    minimum: 0
                    nullable: true
                    type: integer
                  transfer:
                    description: >-
                      The sessions that the UE takes along, or leaves behind, as it moves between 5G
                      and 4G.
                    nullable: true
                    properties:
                      leftBehind:
                        description: >-
                          The names of the sessions that the UE does not take into the other system. They
                          are released once the move is committed. To set a released session up anew, list
                          it here and then remove it.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        maxItems: 15
                        type: array
                        x-kubernetes-list-type: set
                      requested:
                        description: >-
                          The names of the sessions that the UE has so far asked to take into the other
                          system. If the UE's `spec.transferBy` is `HandoverAttach`, each session moves only
                          once it is listed here.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        maxItems: 15
                        type: array
                        x-kubernetes-list-type: set
                      system:
                        description: "The system that the UE is entering: `EPS` (4G) or `5GS` (5G). The transfer's lists of sessions apply only to a move into this system."
                        enum:
                        - EPS
                        - 5GS
                        type: string
                    required:
                    - system
                    type: object
                  tunnels:
                    description: >-
                      The downlink TEIDs that base stations have chosen for the UE's sessions (S1-U
                      in 4G, N3 in 5G). A session's downlink is buffered until it has a tunnel at the
                      serving base station.
                    items:
                      description: The TEIDs on which one base station receives one session's downlink.
                      properties:
                        baseStation:
                          description: "The name of the BaseStation at which the tunnel ends: the serving one, or a handover's target."
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        forwardingTeid:
                          description: >-
                            The TEID on which a handover's target base station receives the downlink that
                            the source forwards. If unset, forwarded downlink arrives on the same TEID as
                            other downlink.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          nullable: true
                          type: integer
                        session:
                          description: The name of the session whose downlink the tunnel carries.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) on which the base station receives the
                            session's downlink.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - baseStation
                      - session
                      - teid
                      type: object
                    maxItems: 64
                    type: array
                    x-kubernetes-list-map-keys:
                    - session
                    - baseStation
                    x-kubernetes-list-type: map
                  uplinkChanges:
                    description: >-
                      When the signalling side can tell the base station of a new uplink endpoint. At
                      other times, a session keeps its gateways and TEIDs if it can. With `OnMove`, it
                      can do so as the UE moves or wakes. With `Never`, it can only set the session up
                      again, as `reanchorWhenIdle` asks. If unset, the endpoint may change at any time.
                    enum:
                    - OnMove
                    - Never
                    - null
                    nullable: true
                    type: string
                required:
                - baseStation
                type: object
                x-kubernetes-validations:
                - message: targetCell needs target
                  rule: "!has(self.targetCell) || has(self.target)"
                - message: only a Connected UE can have a handover target
                  rule: "!has(self.target) || self.state == 'Connected'"
                - message: >-
                    resumeId is presented on becoming Connected; remove it when the UE leaves that
                    state
                  rule: "!has(self.resumeId) || self.state == 'Connected'"
              dataOff:
                description: >-
                  Whether the UE's mobile data is switched off (3GPP PS Data Off). Each
                  DataNetwork's `spec.dataOff` says what then happens to its sessions. The default is false.
                type: boolean
              displayName:
                description: >-
                  The network name for this phone to show. It replaces the display name of any
                  subnet or local network.
                maxLength: 128
                nullable: true
                type: string
              exemptions:
                description: >-
                  The services that are exempt from data off for this UE, in addition to those
                  that its data networks list.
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
              imsi:
                description: >-
                  The subscriber's IMSI, of 6 to 15 digits, which must be unique in the
                  namespace. Put it in quotes, or YAML drops its leading zeros.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: an IMSI is 6 to 15 digits in quotes, such as "001010000000001"
                  rule: self.matches('^[0-9]{6,15}$')
              preferences:
                description: >-
                  The local networks and subnets that the UE prefers, best first, whatever their
                  priority. A preference grants no access.
                items:
                  description: A local network or a subnet that a UE prefers.
                  properties:
                    localNetwork:
                      description: >-
                        The name of a LocalNetwork that the UE prefers. Set either this field or
                        `subnet`.
                      maxLength: 253
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                    subnet:
                      description: >-
                        The name of a Subnet that the UE prefers, and with it that subnet's local
                        network. Set either this field or `localNetwork`.
                      maxLength: 253
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                  type: object
                  x-kubernetes-validations:
                  - message: set either localNetwork or subnet
                    rule: has(self.localNetwork) != has(self.subnet)
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              sessions:
                description: "The sessions that the subscriber may have: PDN connections in 4G, PDU sessions in 5G."
                items:
                  description: "A session that a subscriber may have: a PDN connection in 4G, a PDU session in 5G."
                  properties:
                    bearerId:
                      description: >-
                        The EPS bearer ID (EBI), from 5 to 15, of the session's default bearer in 4G.
                        If it is unset or in use, the session gets the lowest that is free.
                      format: int32
                      maximum: 15
                      minimum: 5
                      nullable: true
                      type: integer
                    continuity:
                      description: >-
                        What happens to this session when the UE leaves its anchor's area. With
                        `Relay`, it keeps its address and anchor. With `SplitUplink`, it keeps them, but uplink
                        leaves in the new area. With `Reanchor`, it is rebuilt there with a new address,
                        unless its address is static. If unset, the data network's setting applies.
                      enum:
                      - Relay
                      - SplitUplink
                      - Reanchor
                      - null
                      nullable: true
                      type: string
                    dataNetwork:
                      description: >-
                        The name of the DataNetwork (the APN in 4G, the DNN in 5G) that the session
                        joins.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                    ipv4:
                      description: >-
                        A static IPv4 address for the session, from one of the data network's address
                        pools. That range's gateway pool is then always the anchor, and the address is
                        reserved even while the UE is detached. If unset, the anchor gives out a free
                        address.
                      maxLength: 45
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                      - message: must be an IPv4 address
                        rule: "!isIP(self) || !self.contains(':')"
                    maxBitRate:
                      description: >-
                        The session's rate limits (APN-AMBR in 4G, Session-AMBR in 5G). Traffic over a
                        limit is dropped. If unset, only a limit that the signalling side asks for
                        applies.
                      nullable: true
                      pattern: "an object with uplink and downlink in bits per second, such as uplink: 20000000 for 20 Mbit/s"
                      properties:
                        downlink:
                          description: >-
                            The rate limit for traffic to the UE, in bits per second, counting whole IP
                            packets. If unset, this sets no limit on downlink.
                          format: int64
                          maximum: 4000000000000
                          nullable: true
                          pattern: a whole number of bits per second, such as 20000000 for 20 Mbit/s
                          type: integer
                          x-kubernetes-validations:
                          - message: >-
                              is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s
                              is 20000000
                            rule: self >= 8000
                        uplink:
                          description: >-
                            The rate limit for traffic from the UE, in bits per second, counting whole IP
                            packets. If unset, this sets no limit on uplink.
                          format: int64
                          maximum: 4000000000000
                          nullable: true
                          pattern: a whole number of bits per second, such as 20000000 for 20 Mbit/s
                          type: integer
                          x-kubernetes-validations:
                          - message: >-
                              is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s
                              is 20000000
                            rule: self >= 8000
                      type: object
                    name:
                      description: >-
                        The name of the session, which is unique within the UE. The UE's attachment and
                        status refer to the session by it.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                    qci:
                      description: >-
                        The session's QoS class identifier (QCI) in 4G. It only serves to meet a data
                        network's `interworking.requireQos`, and does not affect forwarding.
                      format: int32
                      maximum: 255
                      minimum: 1
                      nullable: true
                      type: integer
                    qfi:
                      description: >-
                        The QoS flow identifier (QFI), from 1 to 63, that the session's downlink
                        carries to a 5GS base station. The default is 1.
                      format: int32
                      maximum: 63
                      minimum: 1
                      nullable: true
                      type: integer
                    reanchorWhenIdle:
                      description: >-
                        Whether this session, if relayed, is rebuilt in the UE's current area, with a
                        new address, once the UE is `Idle`. If unset, the signalling side's request
                        applies, or else the data network's setting.
                      nullable: true
                      type: boolean
                    slice:
                      description: >-
                        The session's network slice (S-NSSAI), which a data network's interworking
                        criteria and APN mappings are compared with.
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
                    sscMode:
                      description: >-
                        The session and service continuity (SSC) mode, from 1 to 3, that a data
                        network's `interworking.sscModes` is compared with. It does not change how the session
                        moves between areas. The default is 1.
                      format: int32
                      maximum: 3
                      minimum: 1
                      nullable: true
                      type: integer
                    transferable:
                      description: >-
                        Whether this session can move between 5G and 4G, whatever its data network
                        says. If unset, the data network's `interworking` decides.
                      nullable: true
                      type: boolean
                    type:
                      default: IPv4
                      description: "The IP versions in which the session gets an address (the PDN type in 4G, the PDU session type in 5G): `IPv4`, `IPv6` or `IPv4v6`. Changing it rebuilds the session. The default is `IPv4`."
                      enum:
                      - IPv4
                      - IPv6
                      - IPv4v6
                      type: string
                  required:
                  - dataNetwork
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: a session of type IPv6 has no ipv4
                    rule: "!has(self.ipv4) || self.type != 'IPv6'"
                maxItems: 15
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              transferBy:
                description: >-
                  The procedure by which the UE takes its sessions between 5G and 4G. With
                  `TrackingAreaUpdate`, they move together. With `HandoverAttach`, each moves when the UE
                  asks for it. The default is `TrackingAreaUpdate`.
                enum:
                - TrackingAreaUpdate
                - HandoverAttach
                - null
                nullable: true
                type: string
            required:
            - imsi
            - sessions
            type: object
          status:
            description: >-
              The UE's sessions as the gateways hold them, reported by the operator. This is
              the only record of the UE's addresses and TEIDs.
            nullable: true
            properties:
              conditions:
                default: []
                description: "The UE's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it asks for)."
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
              dataOff:
                description: >-
                  Whether the UE's mobile data was off (`spec.dataOff`) when the operator last
                  acted on the UE.
                type: boolean
              observedLabels:
                additionalProperties:
                  type: string
                description: >-
                  The UE's labels, as they were when the gateways last acknowledged its rules. An
                  edit of labels does not change the UE's generation, so wait for this field to
                  show the edit.
                type: object
              paging:
                description: >-
                  Whether the signalling side should page the UE (a Downlink Data Notification in
                  4G). It becomes true when downlink is buffered for a UE that is idle or
                  suspended, or whose base station has lost a tunnel.
                type: boolean
              released:
                description: >-
                  The UE's sessions that the operator has released on purpose, because mobile
                  data is off or because they did not move between 5G and 4G. A session that has
                  failed is reported in the conditions instead.
                items:
                  description: A session that the operator has released on purpose.
                  properties:
                    name:
                      description: The name of the released session, as in the UE's `spec.sessions`.
                      maxLength: 253
                      pattern: >-
                        ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                        letter or digit at each end){0}
                      type: string
                    reason:
                      description: >-
                        Why the session was released. `DataOff` means that the UE's mobile data is off,
                        and the session returns when it is on. `NotTransferable` means that it could not
                        follow the UE between 5G and 4G, and `LeftBehind` that the UE did not take it
                        along.
                      enum:
                      - DataOff
                      - NotTransferable
                      - LeftBehind
                      type: string
                  required:
                  - name
                  - reason
                  type: object
                maxItems: 15
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              resumeExpires:
                description: The time at which a suspended UE's resume ID expires, or at which it expired.
                format: date-time
                nullable: true
                type: string
              resumeId:
                description: "The resume ID of a suspended UE, until it expires: ten hexadecimal digits, of which the first five are the suspending base station's site ID. Find the UE that holds an ID with `--field-selector status.resumeId=<id>`."
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: a resume ID is ten lower-case hexadecimal digits
                  rule: self.matches('^[0-9a-f]{10}$')
              resumedWith:
                description: >-
                  The resume ID that the UE presented in `spec.attachment.resumeId`, once the
                  operator has accepted it.
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: a resume ID is ten lower-case hexadecimal digits
                  rule: self.matches('^[0-9a-f]{10}$')
              sessions:
                description: >-
                  The UE's established sessions, each with its addresses, its path and its tunnel
                  endpoints.
                items:
                  description: The state of one established session.
                  properties:
                    anchorUplink:
                      description: >-
                        The tunnel endpoint at which the session's anchor receives uplink (S5/S8-U in
                        4G, N9 in 5G). Another control domain sends uplink there after the UE has moved
                        into it.
                      nullable: true
                      properties:
                        address:
                          description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                            to this endpoint.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    baseStation:
                      description: >-
                        The name of the BaseStation that the path leads to. If the UE moves and no new
                        path is feasible, this is still the previous base station.
                      maxLength: 253
                      pattern: >-
                        ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                        letter or digit at each end){0}
                      type: string
                    cell:
                      description: >-
                        The identity of the cell that the path was chosen for, if the UE's attachment
                        named one.
                      format: int64
                      maximum: 68719476735
                      minimum: 0
                      nullable: true
                      type: integer
                    coreDownlink:
                      description: >-
                        The tunnel endpoint to which a foreign anchor sends the session's downlink
                        (S5/S8-U in 4G, N9 in 5G). It stays the same as the UE moves, and is absent if the
                        anchor is in this control domain.
                      nullable: true
                      properties:
                        address:
                          description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                            to this endpoint.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    dataNetwork:
                      description: >-
                        The name of the DataNetwork (the APN in 4G, the DNN in 5G) that the session is
                        in.
                      maxLength: 253
                      pattern: >-
                        ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                        letter or digit at each end){0}
                      type: string
                    displayName:
                      description: >-
                        The network name for the phone to show. It is the UE's own, or else that of the
                        first of its subnets that has one, or else the local network's.
                      nullable: true
                      type: string
                    dnsServers:
                      description: >-
                        The addresses of the DNS resolvers for the signalling side to give the UE. They
                        are those of the first of its subnets that has any, or else the local network's,
                        or else the data network's.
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
                    downlink:
                      description: "The tunnel endpoint to which the path's first gateway sends downlink: the base station's (S1-U in 4G, N3 in 5G), or a foreign relay's. While it is absent, downlink is buffered."
                      nullable: true
                      properties:
                        address:
                          description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                            to this endpoint.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    foreignUplink:
                      description: >-
                        The tunnel endpoint to which the path's last gateway sends uplink, if the
                        session's anchor is outside this control domain.
                      nullable: true
                      properties:
                        address:
                          description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                            to this endpoint.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    idle:
                      description: >-
                        Whether downlink is buffered where it enters the path, because the UE is idle
                        or suspended or its base station has lost the tunnel.
                      type: boolean
                    interworking:
                      description: >-
                        Whether the session can move between 5G and 4G, and its identifiers in 4G. The
                        operator decides this once, when it creates the session.
                      nullable: true
                      properties:
                        apn:
                          description: >-
                            The session's access point name (APN) in 4G. It is absent for a session that
                            began in 5G and cannot move.
                          maxLength: 253
                          nullable: true
                          pattern: >-
                            ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                            letter or digit at each end){0}
                          type: string
                        bearerId:
                          description: >-
                            The EPS bearer ID (EBI) of the session's default bearer in 4G. It is absent for
                            a session that began in 5G and cannot move, or if no ID was free.
                          format: int32
                          maximum: 255
                          minimum: 0
                          nullable: true
                          type: integer
                        reason:
                          description: >-
                            Why the session can or cannot move between 5G and 4G. `Stated` means that the
                            session or its data network says so outright, and `CriteriaMet` that it meets the
                            data network's interworking criteria. `NoQos`, `SscMode`, `AddressRange`, `Slice`
                            and `NoApn` each name the first criterion that it fails. `NoBearerId` means that
                            its UE had no free EPS bearer ID.
                          enum:
                          - Stated
                          - CriteriaMet
                          - NoQos
                          - SscMode
                          - AddressRange
                          - Slice
                          - NoApn
                          - NoBearerId
                          type: string
                        transferable:
                          description: >-
                            Whether the session keeps its address, anchor and connections when its UE moves
                            between 5G and 4G.
                          type: boolean
                      required:
                      - reason
                      - transferable
                      type: object
                    ipv4:
                      description: The IPv4 address that the UE has on this path.
                      maxLength: 45
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    ipv6:
                      description: >-
                        The IPv6 /64 prefix that the UE has on this path. The path's first gateway
                        advertises it to the UE.
                      maxLength: 49
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                        rule: isCIDR(self)
                      - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                        rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                    localNetwork:
                      description: >-
                        The name of the LocalNetwork to which the path's first gateway breaks traffic
                        out. It is absent if the path has no local breakout.
                      maxLength: 253
                      nullable: true
                      pattern: >-
                        ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                        letter or digit at each end){0}
                      type: string
                    lostTunnel:
                      description: >-
                        The downlink tunnel endpoint that the base station no longer has, as it said in
                        a GTP-U Error Indication. The session buffers downlink and asks for paging until
                        the UE's spec is next edited.
                      nullable: true
                      properties:
                        address:
                          description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                            to this endpoint.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    maxBitRate:
                      description: "The rate limits in force for the session (APN-AMBR in 4G, Session-AMBR in 5G): in each direction, the lower of the declared and the requested limit."
                      nullable: true
                      pattern: "an object with uplink and downlink in bits per second, such as uplink: 20000000 for 20 Mbit/s"
                      properties:
                        downlink:
                          description: >-
                            The rate limit for traffic to the UE, in bits per second, counting whole IP
                            packets. If unset, this sets no limit on downlink.
                          format: int64
                          maximum: 4000000000000
                          nullable: true
                          pattern: a whole number of bits per second, such as 20000000 for 20 Mbit/s
                          type: integer
                          x-kubernetes-validations:
                          - message: >-
                              is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s
                              is 20000000
                            rule: self >= 8000
                        uplink:
                          description: >-
                            The rate limit for traffic from the UE, in bits per second, counting whole IP
                            packets. If unset, this sets no limit on uplink.
                          format: int64
                          maximum: 4000000000000
                          nullable: true
                          pattern: a whole number of bits per second, such as 20000000 for 20 Mbit/s
                          type: integer
                          x-kubernetes-validations:
                          - message: >-
                              is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s
                              is 20000000
                            rule: self >= 8000
                      type: object
                    name:
                      description: The name of the session, as in the UE's `spec.sessions`.
                      maxLength: 253
                      pattern: >-
                        ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                        letter or digit at each end){0}
                      type: string
                    notSplitBecause:
                      description: "Why uplink passes through the anchor although the session's continuity is `SplitUplink`. `AtAnchor`: the UE is in the area of its anchor's pool, so nothing is to be gained. `ApplicationDetection`: data is off, and one gateway must see both directions to recognise an exemption's SIP, DNS names or server names. `ServingGatewayBypassed`: the local gateway reaches the anchor without the gateway that serves the UE's area. `UplinkEndpointFixed`: the session keeps its gateways because of `attachment.uplinkChanges`."
                      enum:
                      - AtAnchor
                      - ApplicationDetection
                      - ServingGatewayBypassed
                      - UplinkEndpointFixed
                      - null
                      nullable: true
                      type: string
                    path:
                      description: >-
                        The gateways that the session's traffic crosses, in order from the base station
                        to the anchor.
                      items:
                        description: One gateway on a path.
                        properties:
                          address:
                            description: The IP address at which the gateway receives GTP-U.
                            maxLength: 45
                            type: string
                            x-kubernetes-validations:
                            - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                              rule: >-
                                isIP(self) && !ip(self).isUnspecified() &&
                                !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                          downlinkTeid:
                            description: >-
                              The TEID on which the gateway receives the session's downlink. An anchor has
                              none, since its downlink comes from the data network.
                            format: int64
                            maximum: 4294967295
                            minimum: 1
                            nullable: true
                            type: integer
                          gateway:
                            description: The name of the gateway at this hop of the path.
                            maxLength: 63
                            type: string
                          role:
                            description: >-
                              What the gateway does for the session. An `Anchor` owns the UE's address and
                              meets the data network (PGW-U in 4G, PSA UPF in 5G). A `Relay` passes traffic from
                              one tunnel into another (SGW-U, I-UPF). A `Local` gateway also breaks traffic out
                              to a local network (UL CL in 5G). A gateway that is both local gateway and
                              anchor is listed once, as `Anchor`.
                            enum:
                            - Local
                            - Relay
                            - Anchor
                            type: string
                          uplinkTeid:
                            description: The TEID on which the gateway receives the session's uplink.
                            format: int64
                            maximum: 4294967295
                            minimum: 1
                            type: integer
                        required:
                        - address
                        - gateway
                        - role
                        - uplinkTeid
                        type: object
                      maxItems: 256
                      type: array
                      x-kubernetes-list-type: atomic
                    qfi:
                      description: >-
                        The QoS flow identifier (QFI) that downlink carries to the base station. It is
                        present only if the base station is in 5GS.
                      format: int32
                      maximum: 255
                      minimum: 0
                      nullable: true
                      type: integer
                    reactivation:
                      description: >-
                        A notice that the session was released with the cause "reactivation requested",
                        and rebuilt with a new address. It stays until the UE next moves.
                      nullable: true
                      properties:
                        procedure:
                          description: >-
                            What the signalling side should ask the UE to do after its session was rebuilt.
                            It is `Reattach` if this is the UE's only session, and otherwise `Reconnect`,
                            for this session alone.
                          enum:
                          - Reattach
                          - Reconnect
                          type: string
                        releasedIpv4:
                          description: The IPv4 address that the session had before it was rebuilt.
                          maxLength: 45
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        releasedIpv6:
                          description: The IPv6 prefix that the session had before it was rebuilt.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                            rule: isCIDR(self)
                          - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                            rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                      required:
                      - procedure
                      type: object
                    servingPool:
                      description: >-
                        The name of the GatewayPool whose service area covered the path's base station
                        or cell when the UE last moved.
                      maxLength: 253
                      nullable: true
                      pattern: >-
                        ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                        letter or digit at each end){0}
                      type: string
                    splitAt:
                      description: >-
                        The name of the gateway at which uplink leaves for the data network without
                        passing the anchor, under the continuity `SplitUplink`.
                      maxLength: 63
                      nullable: true
                      type: string
                    subnets:
                      description: >-
                        The names of the Subnets that the session reaches at its local gateway, the
                        most preferred first.
                      items:
                        maxLength: 253
                        pattern: >-
                          ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                          letter or digit at each end){0}
                        type: string
                      maxItems: 4096
                      type: array
                      x-kubernetes-list-type: atomic
                    target:
                      description: >-
                        The path that is prepared for a handover to the UE's `spec.attachment.target`.
                        It has the same fields as the session's serving path, and further ones for the
                        forwarding tunnel.
                      nullable: true
                      properties:
                        baseStation:
                          description: >-
                            The name of the BaseStation that the path leads to. If the UE moves and no new
                            path is feasible, this is still the previous base station.
                          maxLength: 253
                          pattern: >-
                            ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                            letter or digit at each end){0}
                          type: string
                        cell:
                          description: >-
                            The identity of the cell that the path was chosen for, if the UE's attachment
                            named one.
                          format: int64
                          maximum: 68719476735
                          minimum: 0
                          nullable: true
                          type: integer
                        downlink:
                          description: "The tunnel endpoint to which the path's first gateway sends downlink: the base station's (S1-U in 4G, N3 in 5G), or a foreign relay's. While it is absent, downlink is buffered."
                          nullable: true
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        foreignUplink:
                          description: >-
                            The tunnel endpoint to which the path's last gateway sends uplink, if the
                            session's anchor is outside this control domain.
                          nullable: true
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        forwarding:
                          description: >-
                            The tunnel endpoint for indirect data forwarding. The source base station sends
                            there the downlink that it can no longer deliver, and then the End Marker. The
                            endpoint works until the old path is removed.
                          nullable: true
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        forwardingDownlink:
                          description: >-
                            The tunnel endpoint at which the target base station receives forwarded
                            downlink. While it is absent, forwarded downlink is buffered.
                          nullable: true
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        forwardingPath:
                          description: >-
                            The gateways that forwarded downlink crosses, in order from the source base
                            station to the target.
                          items:
                            description: One gateway that passes on forwarded downlink during a handover.
                            properties:
                              address:
                                description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                                maxLength: 45
                                type: string
                                x-kubernetes-validations:
                                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                  rule: >-
                                    isIP(self) && !ip(self).isUnspecified() &&
                                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                              gateway:
                                description: The name of the gateway at this hop of the forwarding tunnel.
                                maxLength: 63
                                type: string
                              teid:
                                description: >-
                                  The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                  to this endpoint.
                                format: int64
                                maximum: 4294967295
                                minimum: 1
                                type: integer
                            required:
                            - address
                            - gateway
                            - teid
                            type: object
                          maxItems: 512
                          type: array
                          x-kubernetes-list-type: atomic
                        idle:
                          description: >-
                            Whether downlink is buffered where it enters the path, because the UE is idle
                            or suspended or its base station has lost the tunnel.
                          type: boolean
                        ipv4:
                          description: The IPv4 address that the UE has on this path.
                          maxLength: 45
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        ipv6:
                          description: >-
                            The IPv6 /64 prefix that the UE has on this path. The path's first gateway
                            advertises it to the UE.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                            rule: isCIDR(self)
                          - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                            rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                        localNetwork:
                          description: >-
                            The name of the LocalNetwork to which the path's first gateway breaks traffic
                            out. It is absent if the path has no local breakout.
                          maxLength: 253
                          nullable: true
                          pattern: >-
                            ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                            letter or digit at each end){0}
                          type: string
                        notSplitBecause:
                          description: "Why uplink passes through the anchor although the session's continuity is `SplitUplink`. `AtAnchor`: the UE is in the area of its anchor's pool, so nothing is to be gained. `ApplicationDetection`: data is off, and one gateway must see both directions to recognise an exemption's SIP, DNS names or server names. `ServingGatewayBypassed`: the local gateway reaches the anchor without the gateway that serves the UE's area. `UplinkEndpointFixed`: the session keeps its gateways because of `attachment.uplinkChanges`."
                          enum:
                          - AtAnchor
                          - ApplicationDetection
                          - ServingGatewayBypassed
                          - UplinkEndpointFixed
                          - null
                          nullable: true
                          type: string
                        path:
                          description: >-
                            The gateways that the session's traffic crosses, in order from the base station
                            to the anchor.
                          items:
                            description: One gateway on a path.
                            properties:
                              address:
                                description: The IP address at which the gateway receives GTP-U.
                                maxLength: 45
                                type: string
                                x-kubernetes-validations:
                                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                  rule: >-
                                    isIP(self) && !ip(self).isUnspecified() &&
                                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                              downlinkTeid:
                                description: >-
                                  The TEID on which the gateway receives the session's downlink. An anchor has
                                  none, since its downlink comes from the data network.
                                format: int64
                                maximum: 4294967295
                                minimum: 1
                                nullable: true
                                type: integer
                              gateway:
                                description: The name of the gateway at this hop of the path.
                                maxLength: 63
                                type: string
                              role:
                                description: >-
                                  What the gateway does for the session. An `Anchor` owns the UE's address and
                                  meets the data network (PGW-U in 4G, PSA UPF in 5G). A `Relay` passes traffic from
                                  one tunnel into another (SGW-U, I-UPF). A `Local` gateway also breaks traffic out
                                  to a local network (UL CL in 5G). A gateway that is both local gateway and
                                  anchor is listed once, as `Anchor`.
                                enum:
                                - Local
                                - Relay
                                - Anchor
                                type: string
                              uplinkTeid:
                                description: The TEID on which the gateway receives the session's uplink.
                                format: int64
                                maximum: 4294967295
                                minimum: 1
                                type: integer
                            required:
                            - address
                            - gateway
                            - role
                            - uplinkTeid
                            type: object
                          maxItems: 256
                          type: array
                          x-kubernetes-list-type: atomic
                        qfi:
                          description: >-
                            The QoS flow identifier (QFI) that downlink carries to the base station. It is
                            present only if the base station is in 5GS.
                          format: int32
                          maximum: 255
                          minimum: 0
                          nullable: true
                          type: integer
                        servingPool:
                          description: >-
                            The name of the GatewayPool whose service area covered the path's base station
                            or cell when the UE last moved.
                          maxLength: 253
                          nullable: true
                          pattern: >-
                            ^\b[-a-z0-9.]+\b$(that is, lower-case letters, digits, '-' and '.', with a
                            letter or digit at each end){0}
                          type: string
                        splitAt:
                          description: >-
                            The name of the gateway at which uplink leaves for the data network without
                            passing the anchor, under the continuity `SplitUplink`.
                          maxLength: 63
                          nullable: true
                          type: string
                        transferred:
                          description: >-
                            Whether a session with the continuity `Reanchor` came to this base station from
                            the other system, 4G or 5G. Such a session keeps its anchor until the UE next
                            moves.
                          type: boolean
                        uplink:
                          description: >-
                            The tunnel endpoint to which the base station sends uplink (S1-U in 4G, N3 in
                            5G). It is on the path's first gateway, and the signalling side passes it to the
                            base station.
                          properties:
                            address:
                              description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: >-
                                The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                                to this endpoint.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                      required:
                      - baseStation
                      - path
                      - uplink
                      type: object
                    transferred:
                      description: >-
                        Whether a session with the continuity `Reanchor` came to this base station from
                        the other system, 4G or 5G. Such a session keeps its anchor until the UE next
                        moves.
                      type: boolean
                    uplink:
                      description: >-
                        The tunnel endpoint to which the base station sends uplink (S1-U in 4G, N3 in
                        5G). It is on the path's first gateway, and the signalling side passes it to the
                        base station.
                      properties:
                        address:
                          description: The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: >-
                            The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent
                            to this endpoint.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                  required:
                  - baseStation
                  - dataNetwork
                  - name
                  - path
                  - uplink
                  type: object
                maxItems: 15
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              systemEntry:
                description: >-
                  The procedure by which the UE should enter the other system, 4G or 5G. It is
                  `InitialAttach` if none of its sessions can move. Otherwise it is
                  `TrackingAreaUpdate` or `HandoverAttach`, as the UE's `spec.transferBy` says. It is absent while
                  the UE is detached.
                enum:
                - TrackingAreaUpdate
                - HandoverAttach
                - InitialAttach
                - null
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: UserEquipment
        type: object
    selectableFields:
    - jsonPath: .spec.imsi
    - jsonPath: .status.resumeId
    served: true
    storage: true
    subresources:
      status: {}
