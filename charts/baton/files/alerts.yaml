groups:
  - name: baton
    rules:
      - alert: BatonHasNoLeader
        expr: absent(baton_operator_leader{namespace=~".*"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No operator leads. Traffic flows, but no UE can attach, move or wake.
      - alert: BatonPoolIsDown
        expr: baton_operator_pool_ready_gateways{namespace=~".*"} == 0 and ignoring (state) baton_operator_pool_gateways{state="Serving"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: GatewayPool {{ $labels.pool }} has no ready gateway.
      - alert: BatonGatewayIsUnreachable
        expr: sum by (namespace, pool) (baton_operator_pool_gateways{namespace=~".*", state=~"Unreachable|Lost"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway of {{ $labels.pool }} does not answer the other gateways' GTP-U echo requests.
      - alert: BatonPathHasFault
        expr: baton_operator_gateway_faults{namespace=~".*"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.gateway }} loses packets at {{ $labels.place }} {{ $labels.name }}. Run kubectl baton status for the cause."
      - alert: BatonGatewayHasNoOperator
        expr: baton_gateway_connected{namespace=~".*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} has no connection to the operator, and forwards by its last rules."
      - alert: BatonPoolIsNearlyFull
        expr: baton_operator_pool_sessions{namespace=~".*"} / baton_operator_pool_capacity > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: GatewayPool {{ $labels.pool }} is at {{ $value | humanizePercentage }} of its capacity.
      - alert: BatonAddressesAreRunningOut
        expr: >-
          sum by (namespace, data_network, pool, family) (baton_operator_addresses_taken{namespace=~".*"})
          / sum by (namespace, data_network, pool, family) (baton_operator_addresses) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.data_network }} has given out {{ $value | humanizePercentage }} of its {{ $labels.family }} addresses at {{ $labels.pool }}."
      - alert: BatonUesAreNotProgrammed
        expr: baton_operator_unprogrammed_ues{namespace=~".*"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} UEs are not programmed because of {{ $labels.reason }}. Run kubectl baton status to list them."
      - alert: BatonProceduresFail
        expr: >-
          sum by (namespace, procedure) (rate(baton_operator_procedures_total{namespace=~".*", outcome!~"Programmed|Superseded"}[5m]))
          / sum by (namespace, procedure) (rate(baton_operator_procedures_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.procedure }} procedures fail."
      - alert: BatonHandoversAreSlow
        expr: >-
          histogram_quantile(0.99, sum by (namespace, le)
          (rate(baton_operator_procedure_duration_seconds_bucket{namespace=~".*", procedure="handover"}[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One handover in a hundred takes more than {{ $value | humanizeDuration }}.
      - alert: BatonGatewayLosesPackets
        expr: >-
          rate(baton_gateway_drops_total{namespace=~".*", reason=~"send_failed|network_device_failed|unknown_peer|buffer_full"}[5m]) > 10
          or rate(baton_gateway_kernel_drops_total{namespace=~".*", reason=~"socket_full|device_full"}[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} drops packets with the reason {{ $labels.reason }}."
      - alert: BatonUsageRecordsAreLost
        expr: increase(baton_gateway_usage_records_discarded_total{namespace=~".*"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} is discarding usage records because its backlog is full. Check their receiver."
      - alert: BatonMmeDoesNotAnswer
        expr: increase(baton_s11_unanswered_requests_total{namespace=~".*"}[5m]) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An MME does not answer the S11 front end's requests.
