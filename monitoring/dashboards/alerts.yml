# All durations are wall time.
groups:
  - name: hcng-sim-alerts
    rules:
      # Before 1/ε steps, a single violating one would be enough.
      - alert: HcngViolationRateAboveRisk
        expr: |
          instance:hcng_violation_rate:run > last_over_time(hcng_risk_ratio[5m])
            and last_over_time(hcng_steps_total[5m]) * last_over_time(hcng_risk_ratio[5m]) >= 1
        for: 3s
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of steps broke a limit, which is above the plan's risk"

      - alert: HcngHvfNearCap
        expr: min_over_time(hcng_hvf_margin_ratio[15s]) < 0.01
        labels:
          severity: warning
        annotations:
          summary: "The margin to a node's HVF cap is down to {{ $value | humanizePercentage }}"

      - alert: HcngControllerLost
        expr: last_over_time(hcng_controller_missed_steps[1m]) >= 3
        labels:
          severity: critical
        annotations:
          summary: "The controller gave no usable answer for {{ $value }} steps in a row"

      # Either the next step is overdue, or the endpoint fell silent in the middle of a run.
      - alert: HcngSimulatorStalled
        expr: |
          (hcng_running == 1 and time() - hcng_last_step_timestamp_seconds > hcng_pacing_interval_seconds + 15)
            or (last_over_time(hcng_running[5m]) == 1 and up == 0)
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "The run has stopped taking steps before its end"
