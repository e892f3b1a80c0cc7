rule_files: [../../monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a part wears out
    interval: 1m
    input_series:
      - {series: 'boardlife_health_index_ratio{instance="a",monitor="m"}', values: 0.79x59 0.85x119 1x120}
      - {series: 'boardlife_index_provisional{instance="a",monitor="m"}', values: 0x300}
      - {series: 'boardlife_end_of_life{instance="a",monitor="m"}', values: 0x179 1x120}
      - {series: 'boardlife_remaining_life_seconds{instance="a",monitor="m",bound="low"}', values: 8e6x59 7e6x119 0x120}
      - {series: 'boardlife_health_index_ratio{instance="young",monitor="m"}', values: 0.9x300}
      - {series: 'boardlife_index_provisional{instance="young",monitor="m"}', values: 1x300}
    alert_rule_test:
      - {eval_time: 100m, alertname: BoardWorn}
      - {eval_time: 100m, alertname: BoardLifeShort}
      - {eval_time: 150m, alertname: BoardEndOfLife}
      - eval_time: 150m
        alertname: BoardWorn
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, severity: warning}
            exp_annotations: {summary: "a: m has a health index of 0.8 or more"}
      - eval_time: 150m
        alertname: BoardLifeShort
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, bound: low, severity: warning}
            exp_annotations: {summary: "a: m may have under 90 days left"}
      - {eval_time: 290m, alertname: BoardWorn}
      - {eval_time: 290m, alertname: BoardLifeShort}
      - eval_time: 290m
        alertname: BoardEndOfLife
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, severity: critical}
            exp_annotations: {summary: "a: m has reached its end of life"}

  - name: monitors stop, and a sensor fails
    interval: 1m
    input_series:
      - {series: 'boardlife_samples_total{instance="fine",monitor="m"}', values: 0+60x200}
      - {series: 'boardlife_gaps_total{instance="fine",monitor="m"}', values: 0+1x200}
      - {series: 'boardlife_samples_total{instance="blind",monitor="m"}', values: 0+60x200}
      - {series: 'boardlife_gaps_total{instance="blind",monitor="m"}', values: 0x60 0+60x139}
      - {series: 'boardlife_samples_total{instance="hung",monitor="m"}', values: 0+60x60 3600x139}
      - {series: 'boardlife_samples_total{instance="gone",monitor="m"}', values: 0+60x60 stale}
    alert_rule_test:
      - {eval_time: 60m, alertname: BoardMonitorStopped}
      - {eval_time: 60m, alertname: BoardSensorFailed}
      - eval_time: 190m
        alertname: BoardMonitorStopped
        exp_alerts:
          - exp_labels: {instance: hung, monitor: m, severity: warning}
            exp_annotations: {summary: "hung: m takes no samples"}
          - exp_labels: {instance: gone, monitor: m, severity: warning}
            exp_annotations: {summary: "gone: m takes no samples"}
      - eval_time: 190m
        alertname: BoardSensorFailed
        exp_alerts:
          - exp_labels: {instance: blind, monitor: m, severity: warning}
            exp_annotations: {summary: "blind: m has a failed sensor, or mostly gaps"}
