{{- if .Values.crds.install }}
# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
  name: gatewaypools.baton.dev
spec:
  group: baton.dev
  names:
    categories:
    - baton
    kind: GatewayPool
    plural: gatewaypools
    singular: gatewaypool
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.replicas
      name: Replicas
      type: integer
    - jsonPath: .status.readyReplicas
      name: Ready
      type: integer
    - jsonPath: .status.sessions
      name: Sessions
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
        description: The gateways of one site.
        properties:
          spec:
            description: Where the pool serves, whom it can tunnel to, and how its gateways run.
            properties:
              capacity:
                description: "The most sessions that one gateway takes, in any role. Absent: no limit. Above 131,072 it also sizes the fast path, and a change replaces the pods."
                format: int32
                maximum: 2147483647
                minimum: 1
                nullable: true
                type: integer
              drain:
                description: >-
                  Gateways to empty, by name. They take no new session, except that routed egress
                  stays at the default gateway until the deadline.
                items:
                  maxLength: 63
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: set
              drainSeconds:
                default: 120
                description: >-
                  How long a gateway that is drained, scaled away or stopped keeps anchoring
                  sessions that do not go idle. A pod that is stopped gets no longer than this was when
                  it was made.
                format: int32
                maximum: 86400
                minimum: 0
                type: integer
              links:
                description: Pools that this one can tunnel to. A link works both ways.
                items:
                  description: A pool that can be reached directly.
                  properties:
                    cost:
                      default: 1
                      description: A chain of relays takes the links with the lowest total cost.
                      format: int32
                      maximum: 1000000
                      minimum: 1
                      type: integer
                    gateways:
                      default: All
                      description: "`All`: every gateway of one pool reaches every gateway of the other. `Default`: only the two with ordinal 0 reach each other."
                      enum:
                      - All
                      - Default
                      type: string
                    pool:
                      description: The other GatewayPool.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                  required:
                  - pool
                  type: object
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - pool
                x-kubernetes-list-type: map
              network:
                default:
                  mode: Pod
                description: How gateways meet the network.
                properties:
                  advertisedAddresses:
                    description: "For gateways behind one-to-one NAT: the address at which peers reach each, by ordinal."
                    items:
                      maxLength: 45
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    maxItems: 256
                    type: array
                    x-kubernetes-list-type: atomic
                  attachments:
                    description: Multus NetworkAttachmentDefinitions to attach to each pod.
                    items:
                      description: A further interface for each pod.
                      properties:
                        interface:
                          description: The interface's name inside the pod.
                          maxLength: 15
                          pattern: ^[A-Za-z0-9][-A-Za-z0-9_.]*$
                          type: string
                        name:
                          description: The NetworkAttachmentDefinition.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        namespace:
                          description: "Its namespace. Absent: the pool's."
                          maxLength: 253
                          nullable: true
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - interface
                      - name
                      type: object
                    maxItems: 16
                    type: array
                    x-kubernetes-list-map-keys:
                    - interface
                    x-kubernetes-list-type: map
                  fastPath:
                    description: "Where eBPF programs carry established traffic. `Auto`, the default: XDP on network cards that are known to do it well, and tc elsewhere. `XDP` or `TC`: that one. `Disabled`: nowhere."
                    enum:
                    - Auto
                    - XDP
                    - TC
                    - Disabled
                    - null
                    nullable: true
                    type: string
                  interface:
                    description: "The interface that carries GTP-U. Absent: the one with the pod's own address."
                    maxLength: 15
                    nullable: true
                    pattern: ^[A-Za-z0-9][-A-Za-z0-9_.]*$
                    type: string
                  ipv6Forwarding:
                    description: >-
                      Turns IPv6 forwarding on in each pod, which IPv6 sessions need there. Kubelets
                      must allow the sysctl `net.ipv6.conf.all.forwarding`.
                    type: boolean
                  mode:
                    default: Pod
                    description: "`Pod`: pods on the pod network. `Host`: pods on their nodes' network, one to a node. `External`: no pods; you run the gateways, and they dial the operator."
                    enum:
                    - Pod
                    - Host
                    - External
                    type: string
                type: object
                x-kubernetes-validations:
                - message: attachments and ipv6Forwarding need mode Pod
                  rule: self.mode == 'Pod' || !(has(self.attachments) || has(self.ipv6Forwarding))
                - message: an External gateway takes its interface from its own --interface flag
                  rule: self.mode != 'External' || !has(self.interface)
                - message: an External gateway takes fastPath from its own --fast-path flag
                  rule: self.mode != 'External' || !has(self.fastPath)
              placement:
                description: Which nodes run the pods. Among those, a pool's pods prefer to be apart.
                nullable: true
                properties:
                  nodeAffinity:
                    description: As in a Pod.
                    nullable: true
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: >-
                          The scheduler will prefer to schedule pods to nodes that satisfy the affinity
                          expressions specified by this field, but it may choose a node that violates one or
                          more of the expressions. The node that is most preferred is the one with the
                          greatest sum of weights, i.e. for each node that meets all of the scheduling
                          requirements (resource request, requiredDuringScheduling affinity expressions, etc.),
                          compute a sum by iterating through the elements of this field and adding "weight"
                          to the sum if the node matches the corresponding matchExpressions; the node(s)
                          with the highest sum are the most preferred.
                        items:
                          description: >-
                            An empty preferred scheduling term matches all objects with implicit weight 0
                            (i.e. it's a no-op). A null preferred scheduling term matches no objects (i.e. is
                            also a no-op).
                          properties:
                            preference:
                              description: A node selector term, associated with the corresponding weight.
                              properties:
                                matchExpressions:
                                  description: A list of node selector requirements by node's labels.
                                  items:
                                    description: >-
                                      A node selector requirement is a selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: >-
                                          Represents a key's relationship to a set of values. Valid operators are In,
                                          NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: >-
                                          An array of string values. If the operator is In or NotIn, the values array
                                          must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                          be empty. If the operator is Gt or Lt, the values array must have a single
                                          element, which will be interpreted as an integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchFields:
                                  description: A list of node selector requirements by node's fields.
                                  items:
                                    description: >-
                                      A node selector requirement is a selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: >-
                                          Represents a key's relationship to a set of values. Valid operators are In,
                                          NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: >-
                                          An array of string values. If the operator is In or NotIn, the values array
                                          must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                          be empty. If the operator is Gt or Lt, the values array must have a single
                                          element, which will be interpreted as an integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                              type: object
                            weight:
                              description: >-
                                Weight associated with matching the corresponding nodeSelectorTerm, in the
                                range 1-100.
                              format: int32
                              type: integer
                          required:
                          - preference
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: >-
                          If the affinity requirements specified by this field are not met at scheduling
                          time, the pod will not be scheduled onto the node. If the affinity requirements
                          specified by this field cease to be met at some point during pod execution (e.g.
                          due to an update), the system may or may not try to eventually evict the pod from
                          its node.
                        properties:
                          nodeSelectorTerms:
                            description: Required. A list of node selector terms. The terms are ORed.
                            items:
                              description: >-
                                A null or empty node selector term matches no objects. The requirements of them
                                are ANDed. The TopologySelectorTerm type implements a subset of the
                                NodeSelectorTerm.
                              properties:
                                matchExpressions:
                                  description: A list of node selector requirements by node's labels.
                                  items:
                                    description: >-
                                      A node selector requirement is a selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: >-
                                          Represents a key's relationship to a set of values. Valid operators are In,
                                          NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: >-
                                          An array of string values. If the operator is In or NotIn, the values array
                                          must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                          be empty. If the operator is Gt or Lt, the values array must have a single
                                          element, which will be interpreted as an integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchFields:
                                  description: A list of node selector requirements by node's fields.
                                  items:
                                    description: >-
                                      A node selector requirement is a selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: >-
                                          Represents a key's relationship to a set of values. Valid operators are In,
                                          NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: >-
                                          An array of string values. If the operator is In or NotIn, the values array
                                          must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                          be empty. If the operator is Gt or Lt, the values array must have a single
                                          element, which will be interpreted as an integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                              type: object
                            type: array
                        required:
                        - nodeSelectorTerms
                        type: object
                    type: object
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: Labels that a node must have.
                    maxProperties: 64
                    nullable: true
                    type: object
                  tolerations:
                    description: As in a Pod.
                    items:
                      description: >-
                        The pod this Toleration is attached to tolerates any taint that matches the
                        triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: >-
                            Effect indicates the taint effect to match. Empty means match all taint
                            effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: >-
                            Key is the taint key that the toleration applies to. Empty means match all
                            taint keys. If the key is empty, operator must be Exists; this combination means to
                            match all values and all keys.
                          type: string
                        operator:
                          description: >-
                            Operator represents a key's relationship to the value. Valid operators are
                            Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so
                            that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: >-
                            TolerationSeconds represents the period of time the toleration (which must be
                            of effect NoExecute, otherwise this field is ignored) tolerates the taint. By
                            default, it is not set, which means tolerate the taint forever (do not evict). Zero
                            and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: >-
                            Value is the taint value the toleration matches to. If the operator is Exists,
                            the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    maxItems: 64
                    nullable: true
                    type: array
                    x-kubernetes-list-type: atomic
                type: object
              replicas:
                default: 1
                description: How many gateways. They are named `<pool>-0`, `<pool>-1` and so on.
                format: int32
                maximum: 256
                minimum: 0
                type: integer
              resources:
                description: Requests and limits of each gateway's container.
                nullable: true
                properties:
                  claims:
                    description: >-
                      Claims lists the names of resources, defined in spec.resourceClaims, that are
                      used by this container. This is an alpha field and requires enabling the
                      DynamicResourceAllocation feature gate. This field is immutable. It can only be set for
                      containers.
                    items:
                      description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                      properties:
                        name:
                          description: >-
                            Name must match the name of one entry in pod.spec.resourceClaims of the Pod
                            where this field is used. It makes that resource available inside a container.
                          type: string
                        request:
                          description: >-
                            Request is the name chosen for a request in the referenced claim. If empty,
                            everything from the claim is made available, otherwise only the result of this
                            request.
                          type: string
                      required:
                      - name
                      type: object
                    type: array
                  limits:
                    additionalProperties:
                      description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors. The serialization format is: ``` <quantity> ::= <signedNumber><suffix> (Note that <suffix> may be empty, from the \"\" case in <decimalSI>.) <digit> ::= 0 | 1 | ... | 9 <digits> ::= <digit> | <digit><digits> <number> ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign> ::= \"+\" | \"-\" <signedNumber> ::= <number> | <sign><number> <suffix> ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI> ::= Ki | Mi | Gi | Ti | Pi | Ei (International System of units; See: http://physics.nist.gov/cuu/Units/binary.html) <decimalSI> ::= m | \"\" | k | M | G | T | P | E (Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.) <decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ``` No matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities. When a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized. Before serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that: - No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible. The sign will be omitted unless the number is negative. Examples: - 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\" Note that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise. Non-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.) This format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                      x-kubernetes-int-or-string: true
                    description: "Limits describes the maximum amount of compute resources allowed. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/"
                    type: object
                  requests:
                    additionalProperties:
                      description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors. The serialization format is: ``` <quantity> ::= <signedNumber><suffix> (Note that <suffix> may be empty, from the \"\" case in <decimalSI>.) <digit> ::= 0 | 1 | ... | 9 <digits> ::= <digit> | <digit><digits> <number> ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign> ::= \"+\" | \"-\" <signedNumber> ::= <number> | <sign><number> <suffix> ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI> ::= Ki | Mi | Gi | Ti | Pi | Ei (International System of units; See: http://physics.nist.gov/cuu/Units/binary.html) <decimalSI> ::= m | \"\" | k | M | G | T | P | E (Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.) <decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ``` No matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities. When a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized. Before serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that: - No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible. The sign will be omitted unless the number is negative. Examples: - 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\" Note that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise. Non-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.) This format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                      x-kubernetes-int-or-string: true
                    description: "Requests describes the minimum amount of compute resources required. If Requests is omitted for a container, it defaults to Limits if that is explicitly specified, otherwise to an implementation-defined value. Requests cannot exceed Limits. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/"
                    type: object
                type: object
              serviceArea:
                default: {}
                description: "Where this pool anchors new sessions and relays visiting ones. The most specific match among all pools wins: cell, then base station, then tracking area. An edit applies from a UE's next move."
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
            type: object
            x-kubernetes-validations:
            - message: an External pool has no pods, so it takes no placement or resources
              rule: self.network.mode != 'External' || !(has(self.placement) || has(self.resources))
          status:
            description: The pool's gateways. Session counts trail by up to two seconds.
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
              defaultGateway:
                description: >-
                  The first gateway that is neither lost nor drained. It carries the pool's
                  routed egress.
                maxLength: 63
                nullable: true
                type: string
              gateways:
                default: []
                description: Each gateway.
                items:
                  description: One gateway.
                  properties:
                    address:
                      description: Its advertised GTP-U address, once it has connected.
                      maxLength: 45
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    drainDeadline:
                      description: When the sessions that it still anchors are moved.
                      format: date-time
                      nullable: true
                      type: string
                    engine:
                      description: >-
                        What carries its established traffic. If it is `UserSpace` unasked, a warning
                        says why.
                      enum:
                      - XDP
                      - TC
                      - UserSpace
                      - null
                      nullable: true
                      type: string
                    name:
                      description: Also the name of its pod.
                      maxLength: 63
                      type: string
                    prefixes:
                      description: The address pools with routed egress that routers should send to it.
                      items:
                        maxLength: 49
                        type: string
                      maxItems: 1024
                      type: array
                      x-kubernetes-list-type: atomic
                    ready:
                      description: It is connected to the operator and holds its configuration.
                      type: boolean
                    sessions:
                      description: Sessions whose path crosses it.
                      format: int32
                      maximum: 2147483647
                      minimum: 0
                      type: integer
                    state:
                      default: Serving
                      description: "`Serving`. `Draining`: its sessions are leaving. `Drained`: none is left. `Unreachable`: no other gateway hears it, so paths go around it. `Lost`: for so long that siblings anchor its sessions."
                      enum:
                      - Serving
                      - Draining
                      - Drained
                      - Unreachable
                      - Lost
                      type: string
                    warnings:
                      description: What stops it from running, or may eat its traffic.
                      items:
                        type: string
                      maxItems: 16
                      type: array
                      x-kubernetes-list-type: atomic
                  required:
                  - name
                  - ready
                  - sessions
                  type: object
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              readyReplicas:
                default: 0
                description: How many of them are ready.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
              replicas:
                default: 0
                description: >-
                  How many gateways the pool has, with those that are still draining after a
                  scale-down.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
              selector:
                default: ""
                description: The label selector of the pool's pods.
                type: string
              sessions:
                default: 0
                description: The sum of the gateways' sessions.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
            type: object
        required:
        - spec
        title: GatewayPool
        type: object
        x-kubernetes-validations:
        - message: "metadata.name becomes part of pod names: use at most 59 characters and no dots"
          rule: self.metadata.name.matches('^[a-z0-9][-a-z0-9]{0,58}$')
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.replicas
        statusReplicasPath: .status.replicas
      status: {}
{{- end }}
