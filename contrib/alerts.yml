# Example Prometheus alert rules for members that run with --metrics.
# The thresholds suit a wired network with a fixed set of members.
groups:
  - name: clique
    rules:
      - alert: CliqueRoomSplit
        expr: clique_members < on (room) group_left () count by (room) (clique_members)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.member }} sees only {{ $value }} of the running members of {{ $labels.room }}"
          description: Run clique doctor on both sides, and compare the passwords.

      - alert: CliqueViewFlapping
        expr: increase(clique_view_changes_total[10m]) > 20
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Members keep leaving and joining {{ $labels.room }}"
          description: Look for a restart loop or a bad link, or raise --fail-after.

      - alert: CliqueViewChangesStallSending
        expr: rate(clique_view_change_seconds_total[5m]) > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "View changes hold {{ $labels.member }} up for {{ $value | humanizePercentage }} of the time"

      - alert: CliqueHeavyLoss
        expr: >
          rate(clique_repairs_asked_total[5m])
          > ignoring (direction) 0.1 * rate(clique_datagrams_total{direction="received"}[5m])
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.member }} asks for a repair for more than one datagram in ten"

      - alert: CliqueSlowReader
        expr: min_over_time(clique_backlog_bytes[2m]) > 512 * 1024
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.member }} reads too slowly, and paces {{ $labels.room }}"

      - alert: CliqueWindowFull
        expr: avg_over_time(clique_window_used_packets[5m]) > 0.9 * avg_over_time(clique_window_size_packets[5m])
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.member }} sends as fast as {{ $labels.room }} can take"

      - alert: CliqueDroppingPackets
        expr: rate(clique_drops_total{reason!~"own_datagram|duplicate_datagram|duplicate_packet|other_view"}[5m]) > 50
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.member }} discards {{ $value | humanize }} packets a second: {{ $labels.reason }}"
