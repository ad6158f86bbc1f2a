# For `promtool test rules`: half an hour in which all is well, and one in which nothing is.
rule_files: [../../../charts/baton/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'baton_operator_leader{}', values: 1x30}
      - {series: 'baton_operator_pool_ready_gateways{pool="east"}', values: 1x30}
      - {series: 'baton_operator_pool_gateways{pool="east",state="Serving"}', values: 1x30}
      - {series: 'baton_operator_pool_gateways{pool="east",state="Lost"}', values: 0x30}
      - {series: 'baton_gateway_connected{}', values: 1x30}
      - {series: 'baton_operator_pool_sessions{pool="east"}', values: 5x30}
      - {series: 'baton_operator_pool_capacity{pool="east"}', values: 10x30}
      - {series: 'baton_operator_addresses_taken{pool="east"}', values: 5x30}
      - {series: 'baton_operator_addresses{pool="east"}', values: 100x30}
      - {series: 'baton_operator_unprogrammed_ues{reason="NoPath"}', values: 0x30}
      - {series: 'baton_operator_procedures_total{procedure="attach",outcome="Programmed"}', values: 0+100x30}
      - {series: 'baton_operator_procedures_total{procedure="attach",outcome="NoPath"}', values: 0+1x30}
      - {series: 'baton_operator_procedure_duration_seconds_bucket{procedure="handover",le="0.256"}', values: 0+100x30}
      - {series: 'baton_operator_procedure_duration_seconds_bucket{procedure="handover",le="1.024"}', values: 0+100x30}
      - {series: 'baton_operator_procedure_duration_seconds_bucket{procedure="handover",le="+Inf"}', values: 0+100x30}
      - {series: 'baton_gateway_drops_total{reason="data_off"}', values: 0+9000x30}
      - {series: 'baton_gateway_drops_total{reason="send_failed"}', values: 0x30}
      - {series: 'baton_gateway_usage_records_discarded_total{}', values: 0x30}
      - {series: 'baton_s11_unanswered_requests_total{}', values: 0x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples: []
  - interval: 1m
    input_series:
      - {series: 'baton_operator_leader{}', values: 0x30}
      - {series: 'baton_operator_pool_ready_gateways{pool="east"}', values: 0x30}
      - {series: 'baton_operator_pool_gateways{pool="east",state="Serving"}', values: 1x30}
      - {series: 'baton_operator_pool_gateways{pool="east",state="Lost"}', values: 1x30}
      - {series: 'baton_operator_gateway_faults{gateway="east-0",place="Tunnels"}', values: 1x30}
      - {series: 'baton_gateway_connected{}', values: 0x30}
      - {series: 'baton_operator_pool_sessions{pool="east"}', values: 10x30}
      - {series: 'baton_operator_pool_capacity{pool="east"}', values: 10x30}
      - {series: 'baton_operator_addresses_taken{pool="east"}', values: 95x30}
      - {series: 'baton_operator_addresses{pool="east"}', values: 100x30}
      - {series: 'baton_operator_unprogrammed_ues{reason="NoPath"}', values: 3x30}
      - {series: 'baton_operator_procedures_total{procedure="attach",outcome="Programmed"}', values: 0+100x30}
      - {series: 'baton_operator_procedures_total{procedure="attach",outcome="NoPath"}', values: 0+50x30}
      - {series: 'baton_operator_procedure_duration_seconds_bucket{procedure="handover",le="0.256"}', values: 0+50x30}
      - {series: 'baton_operator_procedure_duration_seconds_bucket{procedure="handover",le="1.024"}', values: 0+100x30}
      - {series: 'baton_operator_procedure_duration_seconds_bucket{procedure="handover",le="+Inf"}', values: 0+100x30}
      - {series: 'baton_gateway_drops_total{reason="data_off"}', values: 0+9000x30}
      - {series: 'baton_gateway_drops_total{reason="send_failed"}', values: 0+9000x30}
      - {series: 'baton_gateway_usage_records_discarded_total{}', values: 0+1x30}
      - {series: 'baton_s11_unanswered_requests_total{}', values: 0+1x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="BatonHasNoLeader"}', value: 1}
          - {labels: '{alertname="BatonPoolIsDown"}', value: 1}
          - {labels: '{alertname="BatonGatewayIsUnreachable"}', value: 1}
          - {labels: '{alertname="BatonPathHasFault"}', value: 1}
          - {labels: '{alertname="BatonGatewayHasNoOperator"}', value: 1}
          - {labels: '{alertname="BatonPoolIsNearlyFull"}', value: 1}
          - {labels: '{alertname="BatonAddressesAreRunningOut"}', value: 1}
          - {labels: '{alertname="BatonUesAreNotProgrammed"}', value: 1}
          - {labels: '{alertname="BatonProceduresFail"}', value: 1}
          - {labels: '{alertname="BatonHandoversAreSlow"}', value: 1}
          - {labels: '{alertname="BatonGatewayLosesPackets"}', value: 1}
          - {labels: '{alertname="BatonUsageRecordsAreLost"}', value: 1}
          - {labels: '{alertname="BatonMmeDoesNotAnswer"}', value: 1}
