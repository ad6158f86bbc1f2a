# Generated from crds/src by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
        description: >-
          A GatewayPool is the set of user-plane gateways at one site. Each gateway can
          act as an SGW-U or a PGW-U in 4G, and as a UPF in 5G.
        properties:
          spec:
            description: >-
              The area that the pool serves, the pools that it can tunnel to, and how its
              gateways run.
            properties:
              capacity:
                description: >-
                  The greatest number of sessions that one gateway takes, in any role. If unset,
                  there is no limit. A value above 131,072 also sizes the fast path, and changing
                  it then replaces the pods.
                format: int32
                maximum: 2147483647
                minimum: 1
                nullable: true
                type: integer
              drain:
                description: >-
                  The names of the pool's gateways that are to be emptied of sessions, such as
                  `east-0`. They take no new session, except that routed egress stays at the default
                  gateway until the drain's deadline.
                items:
                  maxLength: 63
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: set
              drainSeconds:
                default: 120
                description: >-
                  The time, in seconds, for which a gateway that is drained, scaled away or
                  stopped keeps anchoring sessions that do not go idle. A pod that is stopped gets at
                  most the value that was set when the pod was created. The default is 120.
                format: int32
                maximum: 86400
                minimum: 0
                type: integer
              links:
                description: >-
                  The other gateway pools that this one can tunnel to directly (S5-U in 4G, N9 in
                  5G). A link works in both directions, so only one of the two pools needs to list
                  it.
                items:
                  description: A transport link to another gateway pool.
                  properties:
                    cost:
                      default: 1
                      description: >-
                        The routing cost of the link. A chain of relays takes the links with the lowest
                        total cost. The default is 1.
                      format: int32
                      maximum: 1000000
                      minimum: 1
                      type: integer
                    gateways:
                      default: All
                      description: >-
                        Which gateways can use the link. With `All`, every gateway of one pool reaches
                        every gateway of the other. With `Default`, only the two gateways with ordinal 0
                        reach each other. The default is `All`.
                      enum:
                      - All
                      - Default
                      type: string
                    pool:
                      description: The name of the GatewayPool at the other end of the link.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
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
                description: How the pool's gateways connect to the network, and where their fast path runs.
                properties:
                  advertisedAddresses:
                    description: "The IP addresses at which peers reach gateways that are behind one-to-one NAT, in order of ordinal: the first is that of `<pool>-0`. A gateway with no entry advertises its own address."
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
                    description: >-
                      The Multus NetworkAttachmentDefinitions that give each gateway pod further
                      interfaces. Only a pool in `Pod` mode can set this field.
                    items:
                      description: A further network interface for each gateway pod, which Multus provides.
                      properties:
                        interface:
                          description: The name that the attached interface gets inside each gateway pod.
                          maxLength: 15
                          type: string
                          x-kubernetes-validations:
                          - message: "must be an interface's name, such as eth0: a letter or digit, then letters, digits, '-', '_' and '.'"
                            rule: self.matches('^[A-Za-z0-9][-A-Za-z0-9_.]*$')
                        name:
                          description: The name of the Multus NetworkAttachmentDefinition to attach.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
                        namespace:
                          description: >-
                            The namespace of the NetworkAttachmentDefinition. If unset, it is the
                            GatewayPool's namespace.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                              end
                            rule: self.matches('^\\b[-a-z0-9.]+\\b$')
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
                    description: >-
                      The kernel hook at which eBPF programs carry established traffic. `Auto` picks
                      XDP on network cards that are known to do it well, and tc elsewhere. `XDP` or
                      `TC` asks for that hook. `Disabled` leaves all traffic to user space. The default is
                      `Auto`. A gateway in `External` mode takes this from its `--fast-path` flag
                      instead.
                    enum:
                    - Auto
                    - XDP
                    - TC
                    - Disabled
                    - null
                    nullable: true
                    type: string
                  interface:
                    description: >-
                      The name of the network interface that carries each gateway's GTP-U. If unset,
                      it is the interface that has the pod's own address. A gateway in `External` mode
                      takes this from its `--interface` flag instead.
                    maxLength: 15
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: "must be an interface's name, such as eth0: a letter or digit, then letters, digits, '-', '_' and '.'"
                      rule: self.matches('^[A-Za-z0-9][-A-Za-z0-9_.]*$')
                  ipv6Forwarding:
                    description: >-
                      Whether to turn IPv6 forwarding on in each gateway pod, which IPv6 sessions
                      need. Kubelets must allow the sysctl `net.ipv6.conf.all.forwarding`. Only a pool in
                      `Pod` mode can set this field. The default is false.
                    type: boolean
                  mode:
                    default: Pod
                    description: "Where the pool's gateways run. With `Pod`, they are pods on the pod network. With `Host`, they are pods on their nodes' network, one to a node. With `External`, there are no pods: you run the gateways, and they connect to the operator. The default is `Pod`."
                    enum:
                    - Pod
                    - Host
                    - External
                    type: string
                  sourceCidrs:
                    description: >-
                      Further IP prefixes from which other gateways accept this pool's GTP-U, as when
                      NAT gives it another source. The gateways' own addresses are always accepted. So
                      are the Nodes' addresses, where a pool in `Pod` mode is linked to one in another
                      mode.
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
                type: object
                x-kubernetes-validations:
                - message: attachments and ipv6Forwarding need mode Pod
                  rule: self.mode == 'Pod' || !(has(self.attachments) || has(self.ipv6Forwarding))
                - message: an External gateway takes its interface from its own --interface flag
                  rule: self.mode != 'External' || !has(self.interface)
                - message: an External gateway takes fastPath from its own --fast-path flag
                  rule: self.mode != 'External' || !has(self.fastPath)
              placement:
                description: >-
                  The nodes that may run the pool's pods. Among those nodes, a pool's pods prefer
                  to be apart. A pool in `External` mode cannot set this field.
                nullable: true
                properties:
                  nodeAffinity:
                    description: >-
                      The node affinity of the pool's pods, as in a Pod's
                      `spec.affinity.nodeAffinity`.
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
                    description: >-
                      The labels that a node must have to run the pool's pods, as in a Pod's
                      `spec.nodeSelector`.
                    maxProperties: 64
                    nullable: true
                    type: object
                  tolerations:
                    description: The node taints that the pool's pods tolerate, as in a Pod's `spec.tolerations`.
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
                description: >-
                  The number of gateways in the pool. They are named `<pool>-0`, `<pool>-1` and
                  so on. The default is 1.
                format: int32
                maximum: 256
                minimum: 0
                type: integer
              resources:
                description: >-
                  The resource requests and limits of each gateway's container. A pool in
                  `External` mode cannot set this field.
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
                description: "The area in which this pool anchors new sessions and relays visiting ones. The most specific match among all pools wins: cell, then base station, then tracking area. An edit applies from a UE's next move."
                properties:
                  baseStations:
                    description: The names of the BaseStations that are part of this area, with all their cells.
                    items:
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be lower-case letters, digits, '-' and '.', with a letter or digit at each
                          end
                        rule: self.matches('^\\b[-a-z0-9.]+\\b$')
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
            type: object
            x-kubernetes-validations:
            - message: an External pool has no pods, so it takes no placement or resources
              rule: self.network.mode != 'External' || !(has(self.placement) || has(self.resources))
          status:
            description: >-
              The state of the pool and of each of its gateways, as the operator reports it.
              Session counts lag by up to two seconds.
            nullable: true
            properties:
              conditions:
                default: []
                description: "The pool's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it asks for)."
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
              defaultGateway:
                description: >-
                  The name of the gateway that carries the pool's routed egress. It is the first
                  gateway that is neither lost nor drained.
                maxLength: 63
                nullable: true
                type: string
              gateways:
                default: []
                description: The state of each gateway in the pool.
                items:
                  description: The state of one gateway.
                  properties:
                    address:
                      description: >-
                        The GTP-U address that the gateway advertises to base stations and to other
                        gateways. Unless the pool declares it, it is absent until the gateway has first
                        connected.
                      maxLength: 45
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host's IP address, such as 192.0.2.1 or 2001:db8::1
                        rule: >-
                          isIP(self) && !ip(self).isUnspecified() &&
                          !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')
                    drainDeadline:
                      description: >-
                        The time at which a draining gateway's remaining sessions are moved, whether
                        they are idle or not.
                      format: date-time
                      nullable: true
                      type: string
                    engine:
                      description: "The engine that carries the gateway's established traffic: the eBPF fast path at `XDP` or `TC`, or the pipeline in `UserSpace`. If a gateway has fallen back to user space, one of its warnings says why. The field is absent while the gateway is not ready."
                      enum:
                      - XDP
                      - TC
                      - UserSpace
                      - null
                      nullable: true
                      type: string
                    faults:
                      description: >-
                        The places at which the gateway's tests find that packets are being lost. The
                        message of each fault is among the gateway's warnings too.
                      items:
                        description: A place at which something other than a gateway's rules loses packets.
                        properties:
                          ipVersion:
                            description: >-
                              The version of IP, 4 or 6, that is lost on the way to a network. It is absent
                              for a fault whose place is `Tunnels` or `Link`.
                            format: int32
                            maximum: 255
                            minimum: 0
                            nullable: true
                            type: integer
                          message:
                            description: A description, for people, of what the gateway has observed.
                            type: string
                          name:
                            description: >-
                              The name of the other gateway or of the network to which packets are lost. It
                              is empty for a fault whose place is `Tunnels`.
                            type: string
                          place:
                            description: >-
                              Where the packets are lost. `Tunnels` is the gateway's own host. `Link` is the
                              way to another gateway. `DataNetwork`, `Subnet` and `LocalNetwork` are the way to
                              such a network, up to its next hop.
                            enum:
                            - Tunnels
                            - Link
                            - DataNetwork
                            - Subnet
                            - LocalNetwork
                            type: string
                        required:
                        - message
                        - place
                        type: object
                      maxItems: 16
                      type: array
                      x-kubernetes-list-type: atomic
                    name:
                      description: The gateway's name, `<pool>-<ordinal>`, which is also the name of its pod.
                      maxLength: 63
                      type: string
                    prefixes:
                      description: >-
                        The UE address pools with routed egress that your routers should send to this
                        gateway, as IP prefixes.
                      items:
                        maxLength: 49
                        type: string
                      maxItems: 1024
                      type: array
                      x-kubernetes-list-type: atomic
                    ready:
                      description: >-
                        Whether the gateway is connected to the operator and has applied its
                        configuration.
                      type: boolean
                    sessions:
                      description: The number of sessions whose path crosses the gateway, in any role.
                      format: int32
                      maximum: 2147483647
                      minimum: 0
                      type: integer
                    state:
                      default: Serving
                      description: >-
                        Whether the gateway takes sessions. A `Serving` gateway does. A `Draining`
                        gateway's sessions are leaving it, and a `Drained` one has none left. An
                        `Unreachable` gateway answers no other gateway's GTP-U echo requests, so paths go around it.
                        A `Lost` one has been unreachable for so long (the operator's `--failover-after`)
                        that others of its pool anchor its sessions.
                      enum:
                      - Serving
                      - Draining
                      - Drained
                      - Unreachable
                      - Lost
                      type: string
                    warnings:
                      description: >-
                        Messages about problems that keep the gateway from running, or that may make it
                        lose traffic.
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
                description: >-
                  The number of the pool's gateways that are connected to the operator and have
                  applied their configuration.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
              replicas:
                default: 0
                description: >-
                  The number of gateways that the pool has, including any that are still draining
                  after a scale-down.
                format: int32
                maximum: 2147483647
                minimum: 0
                type: integer
              selector:
                default: ""
                description: >-
                  The label selector that matches the pool's pods, in the form that `kubectl
                  --selector` takes. The scale subresource reports it.
                type: string
              sessions:
                default: 0
                description: >-
                  The number of sessions on the pool's gateways, added up. A session that crosses
                  two of them counts twice.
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
