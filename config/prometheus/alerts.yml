# Example alert rules. Name this file under `rule_files` in prometheus.yml, and call the
# scrape job "readerd". Adjust the thresholds to your site.
groups:
  - name: readerd
    rules:
      - alert: ReaderdDown
        expr: up{job="readerd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "readerd on {{ $labels.instance }} does not answer"

      - alert: ReaderOffline
        expr: readerd_reader_online == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} is offline"
          description: "`readerd status` gives the reason, and `readerd doctor` the remedy."

      - alert: ReaderKeepsReconnecting
        expr: increase(readerd_reader_reconnects_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} keeps dropping out"
          description: "Check its power supply and its plugs."

      - alert: ReaderLineNoisy
        expr: >-
          increase(readerd_reader_bad_frames_total[10m]) > 10
          and rate(readerd_reader_bad_frames_total[10m])
          > 0.01 * rate(readerd_reader_frames_total[10m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the frames from {{ $labels.reader }} on {{ $labels.instance }} are damaged"
          description: "Check the cable, its shield and the bus termination."

      - alert: ReaderCommandsFailing
        expr: >-
          increase(readerd_reader_command_errors_total[10m]) > 10
          and rate(readerd_reader_command_errors_total[10m])
          > 0.5 * rate(readerd_reader_command_seconds_count[10m])
        labels: {severity: warning}
        annotations:
          summary: "Most commands to {{ $labels.reader }} on {{ $labels.instance }} fail"

      - alert: JournalNotStoring
        expr: readerd_journal_state{state="ok"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The journal on {{ $labels.instance }} is not storing events"
          description: "The disk is full, slow or failing. `readerd status` says which."

      - alert: BrokerUnreachable
        expr: readerd_mqtt_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "readerd on {{ $labels.instance }} has lost its MQTT broker"

      - alert: MqttBacklog
        expr: readerd_mqtt_backlog > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} events on {{ $labels.instance }} wait for the MQTT broker"

      - alert: ReaderTampered
        # Look back, so that the alert outlasts a housing that is closed again.
        expr: max_over_time(readerd_reader_tampered[15m]) == 1
        labels: {severity: critical}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} was opened or removed"

      - alert: TagListStale
        expr: readerd_tag_list_state{state="stale"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The tag list on {{ $labels.instance }} is unusable, and an older one is in force"
          description: "A revoked tag may still be granted. `readerd check` names the row."

      - alert: TagListMissing
        expr: readerd_tag_list_state{state="missing"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "readerd on {{ $labels.instance }} has no tag list, and denies every tag"
          description: "`readerd check` gives the cause."

      - alert: SwitchFailing
        expr: readerd_switch_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Switch {{ $labels.switch }} on {{ $labels.instance }} does not reach its relay"
          description: "The relay may be stuck on or off. `readerd status` gives the reason."

      - alert: WebhookFailing
        expr: readerd_webhook_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Webhook {{ $labels.webhook }} on {{ $labels.instance }} is failing"
          description: "`readerd status` gives the reason."

      - alert: WebhookBacklog
        expr: readerd_webhook_backlog > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} events on {{ $labels.instance }} wait for webhook {{ $labels.webhook }}"
