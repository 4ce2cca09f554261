# Prometheus alert rules. They expect the scrape job to be named "viewmerge".
groups:
  - name: viewmerge
    rules:
      - alert: ViewmergeDown
        expr: up{job="viewmerge"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergedown"
      - alert: ViewmergeViewDown
        expr: max without (backend) (viewmerge_backend_up) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No back end of the {{ $labels.view }} view of {{ $labels.zone }} is healthy."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeviewdown"
      - alert: ViewmergeBackendProblem
        expr: viewmerge_backend_problem == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} is down, or its new version is refused; viewmerge status gives the cause."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergebackendproblem"
      - alert: ViewmergeBackendLags
        expr: viewmerge_backend_serial_lag > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} has an older {{ $labels.zone }} than the rest of its view."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergebackendlags"
      - alert: ViewmergeBackendDropsQueries
        expr: rate(viewmerge_backend_unanswered_total[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} drops UDP queries that it answers over TCP; exempt the proxy from its rate limit."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergebackenddropsqueries"
      - alert: ViewmergeMirrorHeld
        expr: viewmerge_mirror_held == 1
        labels: {severity: critical}
        annotations:
          summary: "A new version of the {{ $labels.view }} view of {{ $labels.zone }} looks wrong and is held; viewmerge status gives the cause."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergemirrorheld"
      - alert: ViewmergeMirrorStale
        expr: viewmerge_mirror_age_seconds > 120
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "The copy of the {{ $labels.view }} view of {{ $labels.zone }} is not kept current; viewmerge status gives the cause."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergemirrorstale"
      - alert: ViewmergePrimaryProblem
        expr: viewmerge_mirror_primary_problem == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The primary {{ $labels.primary }} of {{ $labels.zone }} is down or fails to transfer."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeprimaryproblem"
      - alert: ViewmergeMirrorNotStored
        expr: viewmerge_mirror_storage_problem == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The copy of {{ $labels.zone }} in state_dir is not up to date, so a restart would need a primary."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergemirrornotstored"
      - alert: ViewmergeVersionHeld
        expr: viewmerge_publish_held == 1
        labels: {severity: critical}
        annotations:
          summary: "A change of the {{ $labels.kind }} of {{ $labels.zone }} is held; viewmerge approve --dry-run gives the cause."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeversionheld"
      - alert: ViewmergePublisherProblem
        expr: viewmerge_publish_problem{kind!="audit"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The publisher of {{ $labels.zone }} has a problem with the {{ $labels.kind }}; viewmerge status gives the cause."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergepublisherproblem"
      - alert: ViewmergeAuditFailed
        expr: max_over_time(viewmerge_publish_problem{kind="audit"}[1h]) == 1
        labels: {severity: critical}
        annotations:
          summary: "The published {{ $labels.zone }} has failed an audit within the last hour; see the log."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeauditfailed"
      - alert: ViewmergeNothingPublished
        expr: viewmerge_publish_state{state="starting"} == 1
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "The publisher has no version of {{ $labels.zone }} yet; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergenothingpublished"
      - alert: ViewmergePublisherStalled
        expr: viewmerge_publish_lag_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: "A change of {{ $labels.zone }} has waited over five minutes; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergepublisherstalled"
      - alert: ViewmergeSecondaryBehind
        expr: viewmerge_publish_secondary_behind_seconds > 600
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.secondary }} has lacked a version of {{ $labels.zone }} for over ten minutes."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergesecondarybehind"
      - alert: ViewmergeSecondaryProblem
        expr: viewmerge_publish_secondary_problem == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.secondary }} is silent, refuses NOTIFY or is ahead for {{ $labels.zone }}; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergesecondaryproblem"
      - alert: ViewmergeServfail
        expr: |
          sum by (instance, zone) (rate(viewmerge_queries_total{rcode="SERVFAIL"}[5m]))
            / sum by (instance, zone) (rate(viewmerge_queries_total[5m])) > 0.001
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "More than 0.1% of the replies for {{ $labels.zone }} are SERVFAIL."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeservfail"
      - alert: ViewmergeConflict
        expr: increase(viewmerge_conflicts_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The views of {{ $labels.zone }} conflict ({{ $labels.kind }}); run viewmerge check."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeconflict"
      - alert: ViewmergeBogusReplies
        expr: increase(viewmerge_bogus_samples_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Merged replies for {{ $labels.zone }} do not validate; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergebogusreplies"
      - alert: ViewmergeViewsDiffer
        expr: viewmerge_open_differences > 0 and on (instance, zone) viewmerge_zone_mode{mode="merge"}
        labels: {severity: critical}
        annotations:
          summary: "The secure view of {{ $labels.zone }} does not follow the legacy view; is the signer running, and the legacy zone whole?"
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeviewsdiffer"
      - alert: ViewmergeSignaturesExpire
        expr: viewmerge_signature_expiry_seconds < 3 * 86400
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Signatures of {{ $labels.zone }} expire in {{ $value | humanizeDuration }}; is the signer running?"
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergesignaturesexpire"
      - alert: ViewmergeDSMatchesNoKey
        expr: viewmerge_parent_ds{state="mismatch"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The parent's DS for {{ $labels.zone }} matches no key; the zone is bogus."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergedsmatchesnokey"
      - alert: ViewmergeDSWithoutMerge
        expr: viewmerge_parent_ds{state=~"present|mismatch"} and on (instance, zone) viewmerge_zone_mode{mode!="merge"}
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.zone }} has a DS but is not in merge mode; the zone is bogus."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergedswithoutmerge"
      - alert: ViewmergeChildZoneStranded
        expr: viewmerge_stranded_children > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.zone }} has a child zone on its own name servers that the proxy cannot serve; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergechildzonestranded"
      - alert: ViewmergeAddressAbsent
        expr: viewmerge_absent_addresses > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lacks one of its configured addresses; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeaddressabsent"
      - alert: ViewmergeParentSilent
        expr: viewmerge_parent_problem == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A parent server of {{ $labels.zone }} does not say whether it has a DS; see viewmerge status."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeparentsilent"
      - alert: ViewmergeReloadFailed
        expr: viewmerge_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The last reload failed, so the old configuration still runs; see the log."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergereloadfailed"
      - alert: ViewmergeDropsQueries
        expr: rate(viewmerge_drops_total{reason=~"in_flight_limit|backend_rate_limit|send_failed|panic"}[5m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Queries are lost to {{ $labels.reason }}."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergedropsqueries"
      - alert: ViewmergeRolloverStalled
        expr: >-
          viewmerge_publish_rollover_wait_seconds{party=~"publisher|secondaries"} > 6 * 3600
          or viewmerge_publish_rollover_wait_seconds > 14 * 86400
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A key of {{ $labels.zone }} has waited too long for the {{ $labels.party }}; viewmerge keys says what for."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergerolloverstalled"
      - alert: ViewmergeOfflineKSKEnding
        expr: viewmerge_publish_offline_ksk_seconds < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The offline KSK has signed {{ $labels.zone }} for under 30 more days; see viewmerge keys."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeofflinekskending"
      - alert: ViewmergeOfflineKSKAlmostOut
        expr: viewmerge_publish_offline_ksk_seconds < 7 * 86400
        labels: {severity: critical}
        annotations:
          summary: "The offline KSK has signed {{ $labels.zone }} for under 7 more days, after which it is bogus; see viewmerge keys."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeofflinekskalmostout"
      - alert: ViewmergeUpstreamDown
        expr: viewmerge_resolve_upstream_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The upstream {{ $labels.upstream }} fails its health checks; viewmerge status gives the cause."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeupstreamdown"
      - alert: ViewmergeNoUpstream
        expr: max without (upstream) (viewmerge_resolve_upstream_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No upstream answers, so only what is cached resolves."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergenoupstream"
      - alert: ViewmergeAnchorFails
        expr: viewmerge_resolve_anchor_problem == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The keys of {{ $labels.zone }} do not validate; check the anchor file, the clock and the upstreams."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeanchorfails"
      - alert: ViewmergeResolverFails
        expr: |
          sum by (instance) (rate(viewmerge_resolve_queries_total{rcode="SERVFAIL"}[5m]))
            / sum by (instance) (rate(viewmerge_resolve_queries_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of the resolver's replies are SERVFAIL; its log names the bogus ones."
          runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeresolverfails"
