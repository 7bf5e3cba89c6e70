# Prometheus alert rules. List this file under rule_files, and scrape /metrics of an http inbound as the job "jpeak".
# Fit the times to your site: a clinic that closes at weekends needs more than a day for JpeakNoEcgs and JpeakLinkSilent.

groups:
  - name: jpeak
    rules:
      - alert: JpeakDown
        expr: up{job="jpeak"} == 0 or absent(up{job="jpeak"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "jpeak does not answer. Read its log."

      - alert: JpeakUnhealthy
        expr: jpeak_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "jpeak cannot take or analyse ECGs. /health says why."

      - alert: JpeakUrgentUndelivered
        expr: jpeak_urgent_undelivered_seconds > 120
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "An urgent result has not reached {{ $labels.destination }}. Run jpeak status, and ring the ward."

      - alert: JpeakUrgentUnread
        expr: jpeak_urgent_unread_seconds > 900
        labels: { severity: critical }
        annotations:
          summary: "No physician has signed an urgent result in 15 minutes. It is at the top of the worklist."

      - alert: JpeakDeliveryStalled
        expr: jpeak_oldest_queued_seconds > 900 unless jpeak_paused == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Results have waited 15 minutes for {{ $labels.destination }}. Run jpeak status."

      - alert: JpeakAnalysisStalled
        expr: jpeak_waiting > 0 unless on (instance) rate(jpeak_ecgs_total[10m]) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "ECGs are waiting and none is being analysed. Read the log."

      - alert: JpeakWithdrawalRejected
        expr: jpeak_rejected_withdrawals > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.destination }} still shows a withdrawn result, perhaps in the wrong chart. Run jpeak reconcile."

      - alert: JpeakClockInDoubt
        expr: jpeak_clock_in_doubt == 1
        labels: { severity: warning }
        annotations:
          summary: "The clock has jumped ahead, so nothing is deleted. Put it right, or run jpeak confirm-clock."

      - alert: JpeakPaused
        expr: jpeak_paused == 1
        for: 4h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.destination }} has been paused for 4 hours. Run jpeak resume."

      - alert: JpeakParked
        expr: jpeak_parked > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Messages for {{ $labels.destination }} are parked. Run jpeak status."

      - alert: JpeakQuarantined
        expr: jpeak_quarantined > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Inputs are in quarantine. Run jpeak status."

      - alert: JpeakHeld
        expr: jpeak_held > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Inputs are held for their patient ID, or in a conflict. Run jpeak status."

      - alert: JpeakFilesLeft
        expr: jpeak_link_failing{side="inbound"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Files in the hot folder {{ $labels.link }} cannot be taken. Run jpeak status."

      - alert: JpeakCorrections
        expr: jpeak_corrections > 0 or jpeak_conflicts > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Corrected or conflicting patient data needs a look. Run jpeak status."

      - alert: JpeakDiskFilling
        expr: jpeak_spare_bytes < 1e9 or predict_linear(jpeak_spare_bytes[1d], 7 * 86400) < 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The disk has under 1 GB for new ECGs, or will be full within a week."

      # No link brings ECGs, or one that did within the week has stopped. ADT messages do not count.
      - alert: JpeakNoEcgs
        expr: >-
          sum without (inbound) (increase(jpeak_ecgs_received_total[24h])) == 0
          or (increase(jpeak_ecgs_received_total[24h]) == 0 and max_over_time(jpeak_ecgs_received_total[7d]) > 0)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: 'No ECG has arrived on {{ or $labels.inbound "any link" }} for a day. Check the sender.'

      - alert: JpeakLinkSilent
        expr: increase(jpeak_received_total[24h]) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Nothing has arrived on {{ $labels.inbound }} for a day. Check the sender."

      - alert: JpeakRefusals
        expr: increase(jpeak_refused_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.inbound }} keeps turning senders away ({{ $labels.cause }}). Read the log."

      - alert: JpeakWorkersLost
        expr: increase(jpeak_workers_lost_total[1h]) > 2
        labels: { severity: warning }
        annotations:
          summary: "Analysis processes keep failing ({{ $labels.cause }}). Read the log."

      - alert: JpeakCertificateExpiring
        expr: jpeak_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: "tls.{{ $labels.key }} of {{ $labels.side }} {{ $labels.link }} expires within 30 days. Renew it, and send SIGHUP."

      - alert: JpeakReloadFailed
        expr: jpeak_reload_failed == 1
        labels: { severity: warning }
        annotations:
          summary: "The last reload failed, so the old files are in use. Run jpeak check."
