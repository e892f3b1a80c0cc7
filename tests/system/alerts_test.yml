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
          - exp_labels: {instance: a, monitor: m, severity: warning}
            exp_annotations: {summary: "a: m has little life left: plan a replacement"}
      - {eval_time: 290m, alertname: BoardWorn}
      - {eval_time: 290m, alertname: BoardLifeShort}
      - eval_time: 290m
        alertname: BoardEndOfLife
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, severity: critical}
            exp_annotations: {summary: "a: m has reached its end of life"}

  - name: alarms are raised and cleared
    interval: 1m
    input_series:
      - {series: 'boardlife_alarm{instance="a",monitor="m",kind="cooling"}', values: 0x9 1x49 0x60}
      - {series: 'boardlife_alarm{instance="a",monitor="m",kind="throttling"}', values: 0x19 1x39 0x60}
      - {series: 'boardlife_alarm{instance="a",monitor="m",kind="sensor"}', values: 0x69 1x50}
      - {series: 'boardlife_degraded{instance="a",monitor="m"}', values: 0x69 1x50}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoardCoolingFailed}
      - {eval_time: 10m, alertname: BoardThrottling}
      - eval_time: 10m
        alertname: BoardCoolingFailed
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, kind: cooling, severity: critical}
            exp_annotations: {summary: "a: m runs hot: check the fan, heat sink and vents now"}
      - eval_time: 20m
        alertname: BoardThrottling
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, kind: throttling, severity: warning}
            exp_annotations: {summary: "a: m is throttling: check the cooling and the load"}
      - {eval_time: 59m, alertname: BoardSensorFailed}
      - {eval_time: 90m, alertname: BoardCoolingFailed}
      - {eval_time: 90m, alertname: BoardThrottling}
      - eval_time: 90m
        alertname: BoardSensorFailed
        exp_alerts:
          - exp_labels: {instance: a, monitor: m, severity: warning}
            exp_annotations: {summary: "a: m has a failed sensor, or mostly gaps"}

  - name: the monitor says what life is short, and what wear is early
    interval: 1m
    input_series:
      - {series: 'boardlife_life_short{instance="ten years",monitor="m"}', values: 1x100}
      - {series: 'boardlife_remaining_life_seconds{instance="ten years",monitor="m",bound="low"}', values: 1.2e7x100}
      - {series: 'boardlife_life_short{instance="one month",monitor="m"}', values: 0x100}
      - {series: 'boardlife_remaining_life_seconds{instance="one month",monitor="m",bound="low"}', values: 2e6x100}
      - {series: 'boardlife_contradicts_prior{instance="one month",monitor="m"}', values: 0x100}
      - {series: 'boardlife_contradicts_prior{instance="early",monitor="m"}', values: 1x100}
    alert_rule_test:
      - eval_time: 90m
        alertname: BoardLifeShort
        exp_alerts:
          - exp_labels: {instance: ten years, monitor: m, severity: warning}
            exp_annotations: {summary: "ten years: m has little life left: plan a replacement"}
      - eval_time: 90m
        alertname: BoardWornEarly
        exp_alerts:
          - exp_labels: {instance: early, monitor: m, severity: warning}
            exp_annotations: {summary: "early: m is more worn than its age explains: inspect it"}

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
