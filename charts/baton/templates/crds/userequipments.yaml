{{- if .Values.crds.install }}
# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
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
        description: A phone or device. Its labels are its groups.
        properties:
          spec:
            description: >-
              An administrator owns the identity and the sessions; the signalling side owns
              `attachment`.
            properties:
              attachment:
                description: "Where the UE is now. Absent: it is detached, and nothing is allocated."
                nullable: true
                properties:
                  baseStation:
                    description: The BaseStation that serves it. Changing this is a handover.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  cell:
                    description: Which of the base station's cells.
                    format: int64
                    maximum: 68719476735
                    minimum: 0
                    nullable: true
                    type: integer
                  foreignAnchors:
                    description: Sessions that are anchored outside this control domain.
                    items:
                      description: A gateway that Baton does not own, at the core end of a path.
                      properties:
                        ipv4:
                          description: >-
                            The address that the anchor gave the UE. Until this or `ipv6` is known, the
                            session carries nothing.
                          maxLength: 45
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                          - message: must be an IPv4 address
                            rule: "!self.contains(':')"
                        ipv6:
                          description: The /64 that the anchor gave the UE.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                            rule: isCIDR(self)
                          - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                            rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                          - message: must be an IPv6 /64
                            rule: self.endsWith('/64')
                        session:
                          description: The session's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        uplink:
                          description: Where the anchor receives uplink. It may come after `coreDownlink` is in status.
                          nullable: true
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        via:
                          description: "The GatewayPool that can reach the anchor. Absent: the first one that the session uses."
                          maxLength: 253
                          nullable: true
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - session
                      type: object
                    maxItems: 15
                    type: array
                    x-kubernetes-list-map-keys:
                    - session
                    x-kubernetes-list-type: map
                  foreignRelays:
                    description: Sessions that have moved on to another control domain.
                    items:
                      description: A gateway that Baton does not own, at the radio end of a path.
                      properties:
                        downlink:
                          description: "Where the anchor is to send downlink: the other domain's `coreDownlink`."
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        session:
                          description: The session's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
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
                      The LocalNetwork that the base station proposes. It goes before all others, if
                      the base station reaches it and it admits the UE.
                    maxLength: 253
                    nullable: true
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  registration:
                    description: "How the UE is registered for calls. Only `IMS` meets an exemption's `requiresIms`. Absent: `PacketOnly`."
                    enum:
                    - IMS
                    - CSFallback
                    - PacketOnly
                    - null
                    nullable: true
                    type: string
                  resumeId:
                    description: >-
                      The ID that the UE presented to resume. Unless it is the one in status, nothing
                      changes.
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: a resume ID is ten lower-case hexadecimal digits
                      rule: self.matches('^[0-9a-f]{10}$')
                  sessions:
                    description: "The sessions that the UE has asked for. Absent: all of `spec.sessions`."
                    items:
                      description: >-
                        What the UE, or its core, asks of one session. It can narrow what
                        `spec.sessions` allows, and not widen it.
                      properties:
                        bearerId:
                          description: Its EPS bearer ID, in place of the session's own.
                          format: int32
                          maximum: 15
                          minimum: 5
                          nullable: true
                          type: integer
                        maxBitRate:
                          description: >-
                            The most bits a second that pass, counting whole IP packets. What is over is
                            dropped.
                          nullable: true
                          properties:
                            downlink:
                              description: "To the UE. Absent: no limit."
                              format: int64
                              maximum: 4000000000000
                              minimum: 8000
                              nullable: true
                              type: integer
                            uplink:
                              description: "From the UE. Absent: no limit."
                              format: int64
                              maximum: 4000000000000
                              minimum: 8000
                              nullable: true
                              type: integer
                          type: object
                        name:
                          description: The session's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        reanchorWhenIdle:
                          description: For a session that does not say, in place of the data network's.
                          nullable: true
                          type: boolean
                        type:
                          description: It gets those of these addresses that its own `type` and its data network have.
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
                      While `Idle` or `Suspended`, downlink is buffered and status asks for paging. A
                      `Suspended` UE also keeps its uplink endpoint, wherever it goes, and gets a
                      resume ID.
                    enum:
                    - Connected
                    - Idle
                    - Suspended
                    type: string
                  target:
                    description: >-
                      The BaseStation to prepare a handover to. Make it `baseStation` to commit;
                      remove it to cancel.
                    maxLength: 253
                    nullable: true
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  targetCell:
                    description: Which of the target's cells.
                    format: int64
                    maximum: 68719476735
                    minimum: 0
                    nullable: true
                    type: integer
                  transfer:
                    description: What the UE says of its move to the other system.
                    nullable: true
                    properties:
                      leftBehind:
                        description: >-
                          Sessions that it does not take along. They are released once the move is
                          committed. To set a released session up anew, list it here and then remove it.
                        items:
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        maxItems: 15
                        type: array
                        x-kubernetes-list-type: set
                      requested:
                        description: >-
                          Under `HandoverAttach`, the sessions that it has asked for so far. Each moves
                          once it is listed.
                        items:
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        maxItems: 15
                        type: array
                        x-kubernetes-list-type: set
                      system:
                        description: The system that it is entering. The lists count for no move to the other.
                        enum:
                        - EPS
                        - 5GS
                        type: string
                    required:
                    - system
                    type: object
                  tunnels:
                    description: >-
                      Downlink TEIDs, chosen by base stations. Until a session has one at the serving
                      base station, its downlink is buffered.
                    items:
                      description: Where a base station receives one session's downlink.
                      properties:
                        baseStation:
                          description: The BaseStation that chose the TEID.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        forwardingTeid:
                          description: "Where a handover's target receives downlink that the source forwards. Absent: on `teid`."
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          nullable: true
                          type: integer
                        session:
                          description: The session's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        teid:
                          description: The TEID.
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
                    description: "When the signalling side can give the base station another `uplink`. `OnMove`: as the UE moves or wakes. `Never`: only by setting the session up again, as `reanchorWhenIdle` asks. Absent: at any time."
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
                  The phone's mobile-data switch. Each data network's `dataOff` says what follows
                  from it.
                type: boolean
              displayName:
                description: The name for the phone to show, in place of any subnet's or network's.
                maxLength: 128
                nullable: true
                type: string
              exemptions:
                description: What is exempt while data is off, beside the data networks' lists.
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
              imsi:
                description: >-
                  The subscriber's identity, unique in the namespace. Quote it, or YAML drops its
                  leading zeros.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: an IMSI is 6 to 15 digits in quotes, such as "001010000000001"
                  rule: self.matches('^[0-9]{6,15}$')
              preferences:
                description: >-
                  Local networks and subnets that it prefers, best first, whatever their
                  priority. They grant no access.
                items:
                  description: A local network, or a subnet and so its network.
                  properties:
                    localNetwork:
                      description: A LocalNetwork.
                      maxLength: 253
                      nullable: true
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    subnet:
                      description: A Subnet.
                      maxLength: 253
                      nullable: true
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                  type: object
                  x-kubernetes-validations:
                  - message: set either localNetwork or subnet
                    rule: has(self.localNetwork) != has(self.subnet)
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              sessions:
                description: Its PDN connections (4G) or PDU sessions (5G).
                items:
                  description: A data network and an address in it.
                  properties:
                    bearerId:
                      description: "Its EPS bearer ID. Absent, or in use: the lowest that is free."
                      format: int32
                      maximum: 15
                      minimum: 5
                      nullable: true
                      type: integer
                    continuity:
                      description: >-
                        Overrides the data network's `continuity`. A static address is never
                        re-anchored.
                      enum:
                      - Relay
                      - SplitUplink
                      - Reanchor
                      - null
                      nullable: true
                      type: string
                    dataNetwork:
                      description: The DataNetwork that it joins.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    ipv4:
                      description: >-
                        A static address from one of the data network's address pools, whose gateway
                        pool is then always the anchor. It is kept for this UE even while detached.
                      maxLength: 45
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                      - message: must be an IPv4 address
                        rule: "!self.contains(':')"
                    maxBitRate:
                      description: >-
                        The most bits a second that pass, counting whole IP packets. What is over is
                        dropped.
                      nullable: true
                      properties:
                        downlink:
                          description: "To the UE. Absent: no limit."
                          format: int64
                          maximum: 4000000000000
                          minimum: 8000
                          nullable: true
                          type: integer
                        uplink:
                          description: "From the UE. Absent: no limit."
                          format: int64
                          maximum: 4000000000000
                          minimum: 8000
                          nullable: true
                          type: integer
                      type: object
                    name:
                      description: Names the session in `attachment.tunnels` and in status.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    qci:
                      description: Its QoS class in EPS, which meets a data network's `requireQos`.
                      format: int32
                      maximum: 255
                      minimum: 1
                      nullable: true
                      type: integer
                    qfi:
                      description: "The QoS flow identifier of its downlink at a 5GS base station. Absent: 1."
                      format: int32
                      maximum: 63
                      minimum: 1
                      nullable: true
                      type: integer
                    reanchorWhenIdle:
                      description: Overrides the data network's `reanchorWhenIdle`.
                      nullable: true
                      type: boolean
                    slice:
                      description: Its network slice, for a data network's `interworking` to judge.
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
                    sscMode:
                      description: "Its SSC mode, for a data network's `interworking` to judge. Absent: 1."
                      format: int32
                      maximum: 3
                      minimum: 1
                      nullable: true
                      type: integer
                    transferable:
                      description: >-
                        Says outright whether it can move between 5G and 4G, in place of the data
                        network.
                      nullable: true
                      type: boolean
                    type:
                      default: IPv4
                      description: Which addresses it gets. Changing this rebuilds it.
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
                description: "How it takes sessions between 5G and 4G: all together, or under `HandoverAttach` one at a time. Absent: `TrackingAreaUpdate`."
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
              What the gateways hold for the UE. It is the only record of its addresses and
              TEIDs.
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
              dataOff:
                description: The `spec.dataOff` that was last acted on.
                type: boolean
              paging:
                description: "Downlink is waiting for a UE that is idle or suspended, or has lost a tunnel: page it."
                type: boolean
              released:
                description: The sessions that are not, on purpose.
                items:
                  description: A session that was released.
                  properties:
                    name:
                      description: The session's name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    reason:
                      description: "`DataOff`: it returns when data is on. `NotTransferable` or `LeftBehind`: it did not move to the other system."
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
                description: When the resume ID expires, or expired.
                format: date-time
                nullable: true
                type: string
              resumeId:
                description: >-
                  A suspended UE's ID, until it expires. Find the UE with `--field-selector
                  status.resumeId=`.
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: a resume ID is ten lower-case hexadecimal digits
                  rule: self.matches('^[0-9a-f]{10}$')
              resumedWith:
                description: The `attachment.resumeId` that was accepted.
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: a resume ID is ten lower-case hexadecimal digits
                  rule: self.matches('^[0-9a-f]{10}$')
              sessions:
                description: The sessions that are established.
                items:
                  description: One established session.
                  properties:
                    anchorUplink:
                      description: Where another control domain sends uplink for this session's anchor.
                      nullable: true
                      properties:
                        address:
                          description: Where to send, on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: The TEID to put in each packet.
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
                        The BaseStation that the path leads to. It trails the attachment if a move is
                        not feasible.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    cell:
                      description: The cell that the path was chosen for.
                      format: int64
                      maximum: 68719476735
                      minimum: 0
                      nullable: true
                      type: integer
                    coreDownlink:
                      description: Where a foreign anchor sends downlink. It stays the same as the UE moves.
                      nullable: true
                      properties:
                        address:
                          description: Where to send, on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: The TEID to put in each packet.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    dataNetwork:
                      description: The DataNetwork that it is in.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    displayName:
                      description: "The name for the phone to show: the UE's own, else a subnet's, else the local network's."
                      nullable: true
                      type: string
                    dnsServers:
                      description: "The resolvers for the UE to use: a subnet's, else the local network's, else the data network's."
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
                      description: "Where the first gateway sends. Absent: downlink is buffered."
                      nullable: true
                      properties:
                        address:
                          description: Where to send, on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: The TEID to put in each packet.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    foreignUplink:
                      description: Where the last gateway sends uplink, if the anchor is foreign.
                      nullable: true
                      properties:
                        address:
                          description: Where to send, on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: The TEID to put in each packet.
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
                        The UE is idle or suspended, or its tunnel is lost, so downlink waits where it
                        enters the path.
                      type: boolean
                    interworking:
                      description: >-
                        Whether the session can move to the other system, as decided when it was
                        created.
                      nullable: true
                      properties:
                        apn:
                          description: Its APN in 4G.
                          maxLength: 253
                          nullable: true
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        bearerId:
                          description: Its EPS bearer ID.
                          format: int32
                          maximum: 255
                          minimum: 0
                          nullable: true
                          type: integer
                        reason:
                          description: "`Stated` or `CriteriaMet`, or the criterion that it failed."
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
                          description: It keeps its address, anchor and connections in the other system.
                          type: boolean
                      required:
                      - reason
                      - transferable
                      type: object
                    ipv4:
                      description: The UE's IPv4 address.
                      maxLength: 45
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    ipv6:
                      description: The UE's IPv6 prefix, which the first gateway advertises to it.
                      maxLength: 49
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                        rule: isCIDR(self)
                      - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                        rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                    localNetwork:
                      description: The LocalNetwork that the first gateway breaks out to.
                      maxLength: 253
                      nullable: true
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    lostTunnel:
                      description: >-
                        The base station said with an Error Indication that it no longer has this
                        endpoint. The session buffers and pages until the UE's spec is next edited.
                      nullable: true
                      properties:
                        address:
                          description: Where to send, on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: The TEID to put in each packet.
                          format: int64
                          maximum: 4294967295
                          minimum: 1
                          type: integer
                      required:
                      - address
                      - teid
                      type: object
                    maxBitRate:
                      description: >-
                        The most bits a second that pass, counting whole IP packets. What is over is
                        dropped.
                      nullable: true
                      properties:
                        downlink:
                          description: "To the UE. Absent: no limit."
                          format: int64
                          maximum: 4000000000000
                          minimum: 8000
                          nullable: true
                          type: integer
                        uplink:
                          description: "From the UE. Absent: no limit."
                          format: int64
                          maximum: 4000000000000
                          minimum: 8000
                          nullable: true
                          type: integer
                      type: object
                    name:
                      description: The session's name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    path:
                      description: The gateways in order, from the base station to the anchor.
                      items:
                        description: One gateway on a path.
                        properties:
                          address:
                            description: Its GTP-U address.
                            maxLength: 45
                            type: string
                            x-kubernetes-validations:
                            - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                              rule: >-
                                isIP(self) && !ip(self).isUnspecified() &&
                                !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                          downlinkTeid:
                            description: The TEID on which it receives downlink. An anchor has none.
                            format: int64
                            maximum: 4294967295
                            minimum: 1
                            nullable: true
                            type: integer
                          gateway:
                            description: The gateway's name.
                            maxLength: 63
                            type: string
                          role:
                            description: >-
                              What it does. A gateway that is both local gateway and anchor is listed once,
                              as `Anchor`.
                            enum:
                            - Local
                            - Relay
                            - Anchor
                            type: string
                          uplinkTeid:
                            description: The TEID on which it receives uplink.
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
                      description: The QFI on downlink, at a 5GS base station.
                      format: int32
                      maximum: 255
                      minimum: 0
                      nullable: true
                      type: integer
                    reactivation:
                      description: >-
                        The session was released with the cause "reactivation requested" and rebuilt
                        with a new address. This stays until the UE next moves.
                      nullable: true
                      properties:
                        procedure:
                          description: "What to ask of the UE: `Reattach` if this is its only session, else `Reconnect` this one."
                          enum:
                          - Reattach
                          - Reconnect
                          type: string
                        releasedIpv4:
                          description: The IPv4 address that it lost.
                          maxLength: 45
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        releasedIpv6:
                          description: The IPv6 prefix that it lost.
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
                      description: The GatewayPool whose area the UE was in when it last moved.
                      maxLength: 253
                      nullable: true
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    splitAt:
                      description: The gateway at which uplink leaves, under `SplitUplink`.
                      maxLength: 63
                      nullable: true
                      type: string
                    subnets:
                      description: >-
                        The Subnets that the UE reaches at the path's first gateway, the most preferred
                        first.
                      items:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      maxItems: 4096
                      type: array
                      x-kubernetes-list-type: atomic
                    target:
                      description: >-
                        The path prepared for `attachment.target`, with the same fields as the serving
                        path.
                      nullable: true
                      properties:
                        baseStation:
                          description: >-
                            The BaseStation that the path leads to. It trails the attachment if a move is
                            not feasible.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        cell:
                          description: The cell that the path was chosen for.
                          format: int64
                          maximum: 68719476735
                          minimum: 0
                          nullable: true
                          type: integer
                        downlink:
                          description: "Where the first gateway sends. Absent: downlink is buffered."
                          nullable: true
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        foreignUplink:
                          description: Where the last gateway sends uplink, if the anchor is foreign.
                          nullable: true
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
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
                            Where the source base station sends the downlink that it can no longer deliver,
                            and then the End Marker. It works until the old path is removed.
                          nullable: true
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        forwardingDownlink:
                          description: "Where the target receives forwarded downlink. Absent: it is buffered."
                          nullable: true
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
                              format: int64
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - address
                          - teid
                          type: object
                        forwardingPath:
                          description: The gateways that forwarded downlink crosses, from source to target.
                          items:
                            description: One gateway that passes on forwarded downlink.
                            properties:
                              address:
                                description: Where to send, on UDP port 2152.
                                maxLength: 45
                                type: string
                                x-kubernetes-validations:
                                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                  rule: >-
                                    isIP(self) && !ip(self).isUnspecified() &&
                                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                              gateway:
                                description: The gateway's name.
                                maxLength: 63
                                type: string
                              teid:
                                description: The TEID to put in each packet.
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
                            The UE is idle or suspended, or its tunnel is lost, so downlink waits where it
                            enters the path.
                          type: boolean
                        ipv4:
                          description: The UE's IPv4 address.
                          maxLength: 45
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        ipv6:
                          description: The UE's IPv6 prefix, which the first gateway advertises to it.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48
                            rule: isCIDR(self)
                          - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                            rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                        localNetwork:
                          description: The LocalNetwork that the first gateway breaks out to.
                          maxLength: 253
                          nullable: true
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        path:
                          description: The gateways in order, from the base station to the anchor.
                          items:
                            description: One gateway on a path.
                            properties:
                              address:
                                description: Its GTP-U address.
                                maxLength: 45
                                type: string
                                x-kubernetes-validations:
                                - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                  rule: >-
                                    isIP(self) && !ip(self).isUnspecified() &&
                                    !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                              downlinkTeid:
                                description: The TEID on which it receives downlink. An anchor has none.
                                format: int64
                                maximum: 4294967295
                                minimum: 1
                                nullable: true
                                type: integer
                              gateway:
                                description: The gateway's name.
                                maxLength: 63
                                type: string
                              role:
                                description: >-
                                  What it does. A gateway that is both local gateway and anchor is listed once,
                                  as `Anchor`.
                                enum:
                                - Local
                                - Relay
                                - Anchor
                                type: string
                              uplinkTeid:
                                description: The TEID on which it receives uplink.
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
                          description: The QFI on downlink, at a 5GS base station.
                          format: int32
                          maximum: 255
                          minimum: 0
                          nullable: true
                          type: integer
                        servingPool:
                          description: The GatewayPool whose area the UE was in when it last moved.
                          maxLength: 253
                          nullable: true
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        splitAt:
                          description: The gateway at which uplink leaves, under `SplitUplink`.
                          maxLength: 63
                          nullable: true
                          type: string
                        transferred:
                          description: >-
                            The session came here from the other system, so it keeps its anchor until it
                            next moves.
                          type: boolean
                        uplink:
                          description: Where the base station sends.
                          properties:
                            address:
                              description: Where to send, on UDP port 2152.
                              maxLength: 45
                              type: string
                              x-kubernetes-validations:
                              - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                                rule: >-
                                  isIP(self) && !ip(self).isUnspecified() &&
                                  !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                            teid:
                              description: The TEID to put in each packet.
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
                        The session came here from the other system, so it keeps its anchor until it
                        next moves.
                      type: boolean
                    uplink:
                      description: Where the base station sends.
                      properties:
                        address:
                          description: Where to send, on UDP port 2152.
                          maxLength: 45
                          type: string
                          x-kubernetes-validations:
                          - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                            rule: >-
                              isIP(self) && !ip(self).isUnspecified() &&
                              !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                        teid:
                          description: The TEID to put in each packet.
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
                description: How the UE is to enter the other system, 4G or 5G.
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
{{- end }}
