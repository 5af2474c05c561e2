# Each installation is one job, whose name begins with "streambma". The targets that run
# `streambma serve` have the label role="reader", so that they do not hide a lack of learners.
groups:
  - name: streambma
    rules:
      - alert: StreambmaDown
        expr: |
          up{job=~"streambma.*", role!="reader"} == 0
          or absent(up{job=~"streambma.*", role!="reader"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: A learner cannot be scraped, or there is none.
          runbook: docs/operating/runbook.md#streambmadown

      - alert: StreambmaNotReady
        expr: streambma_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has been waiting or restoring for ten minutes."
          runbook: docs/operating/runbook.md#streambmanotready

      - alert: StreambmaNoProgress
        expr: streambma_stalled_seconds > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has made no progress for three minutes."
          runbook: docs/operating/runbook.md#streambmanoprogress

      # A loop that hangs also stops measuring its lag, so its turns are watched too.
      - alert: StreambmaStalled
        expr: |
          (
            sum by (job, instance) (streambma_lag) > 0
            and on (job, instance) rate(streambma_transactions_total{outcome="committed"}[3m]) == 0
            or sum by (job, instance) (rate(streambma_stage_seconds_count{stage="poll"}[3m])) == 0
          )
          and on (job, instance) streambma_ready == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is ready, but gets nothing done."
          runbook: docs/operating/runbook.md#streambmastalled

      - alert: StreambmaNoInput
        expr: sum by (job) (max_over_time(streambma_responses_end_offset[5m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The responses topic has never held a record. Its name may be mistyped.
          runbook: docs/operating/runbook.md#streambmanoinput

      # Partitions move between processes, so each is followed across instances.
      - alert: StreambmaInputStopped
        expr: |
          sum by (job) (max by (job, topic, partition) (max_over_time(streambma_responses_end_offset[1d])))
          == sum by (job) (min by (job, topic, partition) (min_over_time(streambma_responses_end_offset[1d])))
          and on (job) last_over_time(streambma_responses_end_offset[1d] offset 1d)
          and on (job) max_over_time(streambma_responses_end_offset[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: No record has reached the responses topic for a day.
          runbook: docs/operating/runbook.md#streambmainputstopped

      - alert: StreambmaLagging
        expr: |
          sum by (job, topic) (streambma_lag) > 10000
          unless sum by (job, topic) (streambma_lag) < sum by (job, topic) (streambma_lag offset 10m)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The backlog in {{ $labels.topic }} is large, and is not shrinking."
          runbook: docs/operating/runbook.md#streambmalagging

      - alert: StreambmaSlow
        expr: |
          histogram_quantile(
            0.95, sum by (job, le) (rate(streambma_end_to_end_seconds_bucket[5m]))
          ) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over one answer in twenty waits more than 5 s for its prediction.
          runbook: docs/operating/runbook.md#streambmaslow

      # An installation need not have readers, so their absence counts only if it had some.
      - alert: StreambmaReaderDown
        expr: |
          up{job=~"streambma.*", role="reader"} == 0
          or (
            count by (job) (last_over_time(up{job=~"streambma.*", role="reader"}[1d]))
            unless count by (job) (up{job=~"streambma.*", role="reader"})
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: A reader cannot be scraped, or all the readers have gone.
          runbook: docs/operating/runbook.md#streambmareaderdown

      - alert: StreambmaReaderNotReady
        expr: streambma_reader_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The reader at {{ $labels.instance }} has refused calls for five minutes."
          runbook: docs/operating/runbook.md#streambmareadernotready

      # This comes before the default http.max_age_s, 300 s, at which the reader refuses calls.
      - alert: StreambmaReaderLagging
        expr: streambma_reader_age_seconds > 30
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The replies of {{ $labels.instance }} may be over 30 s behind the learners."
          runbook: docs/operating/runbook.md#streambmareaderlagging

      - alert: StreambmaCallsFailing
        expr: |
          sum by (job) (rate(streambma_http_calls_total{code=~"429|5.."}[5m]))
          / sum by (job) (rate(streambma_http_calls_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Over one HTTP call in twenty fails, or is turned away.
          runbook: docs/operating/runbook.md#streambmacallsfailing

      - alert: StreambmaCallsSlow
        expr: |
          histogram_quantile(
            0.95, sum by (job, le) (rate(streambma_http_seconds_bucket{route="rankings"}[5m]))
          ) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over one ranking in twenty keeps its caller waiting for half a second.
          runbook: docs/operating/runbook.md#streambmacallsslow

      # increase() misses what a process counted before its first scrape. So any count also fires if
      # its series is new, or its process has just started.
      - alert: StreambmaDeadLetters
        expr: |
          sum by (job, reason) (
            increase(streambma_dead_letters_total[15m]) > 0
            or (
              max_over_time(streambma_dead_letters_total[15m]) > 0
              unless last_over_time(streambma_dead_letters_total[1d] offset 15m)
            )
            or (
              streambma_dead_letters_total > 0
              and on (job, instance) time() - process_start_time_seconds < 900
            )
          )
        labels: {severity: warning}
        annotations:
          summary: "Events are being set aside as {{ $labels.reason }}."
          runbook: docs/operating/runbook.md#streambmadeadletters

      # A small course's scores are noise, and a quiet one's would never clear.
      - alert: StreambmaQualityFalling
        expr: |
          max by (job, course) (streambma_course_recent_log_loss - streambma_course_log_loss) > 0.05
          and max by (job, course) (streambma_course_answers) >= 10000
          and max by (job, course) (changes(streambma_course_answers[1h])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Recent predictions for {{ $labels.course }} are worse than its earlier ones."
          runbook: docs/operating/runbook.md#streambmaqualityfalling
