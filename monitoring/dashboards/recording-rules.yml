# A violation rate is a ratio of steps, because rate() runs on wall time.
# The `:run` series look back, so that they outlast a run that was scraped only once.
groups:
  - name: hcng-sim-recording
    rules:
      - record: instance:hcng_violation_rate:run
        expr: last_over_time(hcng_violating_steps_total[5m]) / (last_over_time(hcng_steps_total[5m]) > 0)

      - record: instance_kind:hcng_violation_rate:run
        expr: |
          last_over_time(hcng_kind_violating_steps_total[5m])
            / ignoring (kind) group_left () (last_over_time(hcng_steps_total[5m]) > 0)

      - record: instance:hcng_violation_rate:1m
        expr: rate(hcng_violating_steps_total[1m]) / (rate(hcng_steps_total[1m]) > 0)

      - record: instance:hcng_step_seconds:run
        expr: last_over_time(hcng_step_seconds_sum[5m]) / (last_over_time(hcng_step_seconds_count[5m]) > 0)

      - record: instance:hcng_step_seconds:1m
        expr: rate(hcng_step_seconds_sum[1m]) / (rate(hcng_step_seconds_count[1m]) > 0)
