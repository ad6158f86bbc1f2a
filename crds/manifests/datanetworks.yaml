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
                        The range. Its first two addresses and its last are not given out, except in a
                        /31 or /32.
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: must be an IPv4 prefix, such as 192.0.2.0/24
                        rule: isCIDR(self) && cidr(self).ip().family() == 4
                      - message: "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24"
                        rule: "!isCIDR(self) || cidr(self) == cidr(self).masked()"
                      - message: an address pool is a /8 or smaller
                        rule: "!isCIDR(self) || cidr(self).prefixLength() >= 8"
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
              continuity:
                default: Relay
                description: "What happens when a UE leaves its anchor's area. `Relay`: it keeps its address, and both directions pass through the anchor. `SplitUplink`: the same, but uplink leaves in the new area. `Reanchor`: the session is rebuilt in the new area with a new address."
                enum:
                - Relay
                - SplitUplink
                - Reanchor
                type: string
              dnsServers:
                description: >-
                  Resolvers in order of preference, passed to the signalling side in each
                  session's status.
                items:
                  maxLength: 45
                  type: string
                  x-kubernetes-validations:
                  - message: must be one host's IPv4 address, such as 192.0.2.1
                    rule: >-
                      isIP(self) && ip(self).family() == 4 && !ip(self).isUnspecified() &&
                      !self.matches('^2(2[4-9]|[3-5][0-9])')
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
                      - message: must be an IPv4 prefix, such as 192.0.2.0/24
                        rule: isCIDR(self) && cidr(self).ip().family() == 4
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
