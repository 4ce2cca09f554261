# For promtool test rules.
rule_files: [../../../docs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'viewmerge_stranded_children{zone="a."}', values: 2x70}
      - {series: 'viewmerge_absent_addresses{instance="b"}', values: 1x70}
    alert_rule_test:
      - eval_time: 2m
        alertname: ViewmergeChildZoneStranded
        exp_alerts:
          - exp_labels: {severity: critical, zone: a.}
            exp_annotations:
              summary: "a. has a child zone on its own name servers that the proxy cannot serve; see viewmerge status."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergechildzonestranded"
      - {eval_time: 50m, alertname: ViewmergeAddressAbsent, exp_alerts: []}
      - eval_time: 61m
        alertname: ViewmergeAddressAbsent
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: "b lacks one of its configured addresses; see viewmerge status."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeaddressabsent"
  - interval: 1m
    input_series:
      - {series: 'viewmerge_parent_problem{zone="a."}', values: 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: ViewmergeParentSilent, exp_alerts: []}
      - eval_time: 16m
        alertname: ViewmergeParentSilent
        exp_alerts:
          - exp_labels: {severity: warning, zone: a.}
            exp_annotations:
              summary: "A parent server of a. does not say whether it has a DS; see viewmerge status."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeparentsilent"
  - interval: 1m
    input_series:
      - {series: 'viewmerge_open_differences{instance="a", zone="live."}', values: 0 0 3x20}
      - {series: 'viewmerge_zone_mode{instance="a", zone="live.", mode="merge"}', values: 1x22}
      - {series: 'viewmerge_open_differences{instance="a", zone="trial."}', values: 3x22}
      - {series: 'viewmerge_zone_mode{instance="a", zone="trial.", mode="shadow"}', values: 1x22}
      - {series: 'viewmerge_backend_unanswered_total{backend="limiting"}', values: 0+6000x22}
      - {series: 'viewmerge_backend_unanswered_total{backend="sound"}', values: 0+1x22}
    alert_rule_test:
      - {eval_time: 1m, alertname: ViewmergeViewsDiffer, exp_alerts: []}
      - eval_time: 2m
        alertname: ViewmergeViewsDiffer
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, zone: live.}
            exp_annotations:
              summary: "The secure view of live. does not follow the legacy view; is the signer running, and the legacy zone whole?"
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeviewsdiffer"
      - eval_time: 20m
        alertname: ViewmergeBackendDropsQueries
        exp_alerts:
          - exp_labels: {severity: warning, backend: limiting}
            exp_annotations:
              summary: "limiting drops UDP queries that it answers over TCP; exempt the proxy from its rate limit."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergebackenddropsqueries"
  - interval: 1m
    input_series:
      - {series: 'viewmerge_mirror_held{zone="cut.", view="legacy"}', values: 0 0 1x10}
      - {series: 'viewmerge_mirror_age_seconds{zone="stuck.", view="legacy"}', values: 0+60x12}
      - {series: 'viewmerge_mirror_age_seconds{zone="sound.", view="legacy"}', values: 1x12}
      - {series: 'viewmerge_mirror_primary_problem{zone="stuck.", primary="192.0.2.2:53"}', values: 1x12}
      - {series: 'viewmerge_mirror_primary_problem{zone="sound.", primary="192.0.2.3:53"}', values: 0x12}
      - {series: 'viewmerge_mirror_storage_problem{zone="full."}', values: 1x12}
      - {series: 'viewmerge_mirror_storage_problem{zone="sound."}', values: 0x12}
    alert_rule_test:
      - {eval_time: 1m, alertname: ViewmergeMirrorHeld, exp_alerts: []}
      - eval_time: 2m
        alertname: ViewmergeMirrorHeld
        exp_alerts:
          - exp_labels: {severity: critical, zone: cut., view: legacy}
            exp_annotations:
              summary: "A new version of the legacy view of cut. looks wrong and is held; viewmerge status gives the cause."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergemirrorheld"
      - eval_time: 6m
        alertname: ViewmergeMirrorStale
        exp_alerts:
          - exp_labels: {severity: critical, zone: stuck., view: legacy}
            exp_annotations:
              summary: "The copy of the legacy view of stuck. is not kept current; viewmerge status gives the cause."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergemirrorstale"
      - eval_time: 6m
        alertname: ViewmergePrimaryProblem
        exp_alerts:
          - exp_labels: {severity: warning, zone: stuck., primary: "192.0.2.2:53"}
            exp_annotations:
              summary: "The primary 192.0.2.2:53 of stuck. is down or fails to transfer."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeprimaryproblem"
      - eval_time: 6m
        alertname: ViewmergeMirrorNotStored
        exp_alerts:
          - exp_labels: {severity: warning, zone: full.}
            exp_annotations:
              summary: "The copy of full. in state_dir is not up to date, so a restart would need a primary."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergemirrornotstored"
  - interval: 1m
    input_series:
      - {series: 'viewmerge_publish_held{zone="bad.", kind="keys"}', values: 1x40}
      - {series: 'viewmerge_publish_held{zone="sound.", kind="keys"}', values: 0x40}
      - {series: 'viewmerge_publish_problem{zone="bad.", kind="storage"}', values: 1x40}
      - {series: 'viewmerge_publish_problem{zone="sound.", kind="storage"}', values: 1 0x39}
      - {series: 'viewmerge_publish_problem{zone="bad.", kind="audit"}', values: 0 1 0x38}
      - {series: 'viewmerge_publish_problem{zone="sound.", kind="audit"}', values: 0x40}
      - {series: 'viewmerge_publish_state{zone="bad.", state="starting"}', values: 1x40}
      - {series: 'viewmerge_publish_state{zone="sound.", state="starting"}', values: 1x10}
      - {series: 'viewmerge_publish_lag_seconds{zone="bad."}', values: 0+60x40}
      - {series: 'viewmerge_publish_lag_seconds{zone="sound."}', values: 2x40}
      - {series: 'viewmerge_publish_secondary_behind_seconds{zone="bad.", secondary="a"}', values: 0+60x40}
      - {series: 'viewmerge_publish_secondary_behind_seconds{zone="sound.", secondary="a"}', values: 1x40}
      - {series: 'viewmerge_publish_secondary_problem{zone="bad.", secondary="a"}', values: 1x40}
      - {series: 'viewmerge_publish_secondary_problem{zone="sound.", secondary="a"}', values: 1 0x39}
    alert_rule_test:
      - eval_time: 1m
        alertname: ViewmergeVersionHeld
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad., kind: keys}
            exp_annotations:
              summary: "A change of the keys of bad. is held; viewmerge approve --dry-run gives the cause."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeversionheld"
      - eval_time: 3m
        alertname: ViewmergePublisherProblem
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad., kind: storage}
            exp_annotations:
              summary: "The publisher of bad. has a problem with the storage; viewmerge status gives the cause."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergepublisherproblem"
      - eval_time: 30m
        alertname: ViewmergeAuditFailed
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad., kind: audit}
            exp_annotations:
              summary: "The published bad. has failed an audit within the last hour; see the log."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeauditfailed"
      - eval_time: 31m
        alertname: ViewmergeNothingPublished
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad., state: starting}
            exp_annotations:
              summary: "The publisher has no version of bad. yet; see viewmerge status."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergenothingpublished"
      - eval_time: 6m
        alertname: ViewmergePublisherStalled
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad.}
            exp_annotations:
              summary: "A change of bad. has waited over five minutes; see viewmerge status."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergepublisherstalled"
      - eval_time: 11m
        alertname: ViewmergeSecondaryBehind
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad., secondary: a}
            exp_annotations:
              summary: "a has lacked a version of bad. for over ten minutes."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergesecondarybehind"
      - eval_time: 6m
        alertname: ViewmergeSecondaryProblem
        exp_alerts:
          - exp_labels: {severity: warning, zone: bad., secondary: a}
            exp_annotations:
              summary: "a is silent, refuses NOTIFY or is ahead for bad.; see viewmerge status."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergesecondaryproblem"
  - interval: 1m
    input_series:
      - {series: 'viewmerge_publish_rollover_wait_seconds{zone="bad.", party="secondaries"}', values: 25000x40}
      - {series: 'viewmerge_publish_rollover_wait_seconds{zone="bad.", party="parent"}', values: 1300000x40}
      - {series: 'viewmerge_publish_rollover_wait_seconds{zone="sound.", party="parent"}', values: 1000000x40}
      - {series: 'viewmerge_publish_rollover_wait_seconds{zone="sound.", party="signatures"}', values: 90000x40}
      - {series: 'viewmerge_publish_offline_ksk_seconds{zone="bad."}', values: 500000x40}
      - {series: 'viewmerge_publish_offline_ksk_seconds{zone="soon."}', values: 2000000x40}
      - {series: 'viewmerge_publish_offline_ksk_seconds{zone="sound."}', values: 3000000x40}
      - {series: 'viewmerge_publish_problem{zone="bad.", kind="hsm"}', values: 1x40}
    alert_rule_test:
      - eval_time: 31m
        alertname: ViewmergeRolloverStalled
        exp_alerts:
          - exp_labels: {severity: warning, zone: bad., party: secondaries}
            exp_annotations:
              summary: "A key of bad. has waited too long for the secondaries; viewmerge keys says what for."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergerolloverstalled"
          - exp_labels: {severity: warning, zone: bad., party: parent}
            exp_annotations:
              summary: "A key of bad. has waited too long for the parent; viewmerge keys says what for."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergerolloverstalled"
      - eval_time: 1m
        alertname: ViewmergeOfflineKSKEnding
        exp_alerts:
          - exp_labels: {severity: warning, zone: bad.}
            exp_annotations:
              summary: "The offline KSK has signed bad. for under 30 more days; see viewmerge keys."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeofflinekskending"
          - exp_labels: {severity: warning, zone: soon.}
            exp_annotations:
              summary: "The offline KSK has signed soon. for under 30 more days; see viewmerge keys."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeofflinekskending"
      - eval_time: 1m
        alertname: ViewmergeOfflineKSKAlmostOut
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad.}
            exp_annotations:
              summary: "The offline KSK has signed bad. for under 7 more days, after which it is bogus; see viewmerge keys."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeofflinekskalmostout"
      - eval_time: 3m
        alertname: ViewmergePublisherProblem
        exp_alerts:
          - exp_labels: {severity: critical, zone: bad., kind: hsm}
            exp_annotations:
              summary: "The publisher of bad. has a problem with the hsm; viewmerge status gives the cause."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergepublisherproblem"
  - interval: 1m
    input_series:
      - {series: 'viewmerge_resolve_upstream_up{instance="cut-off", upstream="a"}', values: 0x20}
      - {series: 'viewmerge_resolve_upstream_up{instance="halved", upstream="a"}', values: 1 1 1 1 1 1 0x14}
      - {series: 'viewmerge_resolve_upstream_up{instance="halved", upstream="b"}', values: 1x20}
      - {series: 'viewmerge_resolve_anchor_problem{zone="."}', values: 1x20}
      - {series: 'viewmerge_resolve_anchor_problem{zone="sound."}', values: 0x20}
      - {series: 'viewmerge_resolve_queries_total{instance="cut-off", rcode="SERVFAIL"}', values: 0+100x20}
      - {series: 'viewmerge_resolve_queries_total{instance="halved", rcode="SERVFAIL"}', values: 0+1x20}
      - {series: 'viewmerge_resolve_queries_total{instance="halved", rcode="NOERROR"}', values: 0+100x20}
    alert_rule_test:
      - eval_time: 8m
        alertname: ViewmergeUpstreamDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: cut-off, upstream: a}
            exp_annotations:
              summary: "The upstream a fails its health checks; viewmerge status gives the cause."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeupstreamdown"
      - eval_time: 15m
        alertname: ViewmergeNoUpstream
        exp_alerts:
          - exp_labels: {severity: critical, instance: cut-off}
            exp_annotations:
              summary: "No upstream answers, so only what is cached resolves."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergenoupstream"
      - eval_time: 15m
        alertname: ViewmergeAnchorFails
        exp_alerts:
          - exp_labels: {severity: critical, zone: .}
            exp_annotations:
              summary: "The keys of . do not validate; check the anchor file, the clock and the upstreams."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeanchorfails"
      - eval_time: 15m
        alertname: ViewmergeResolverFails
        exp_alerts:
          - exp_labels: {severity: warning, instance: cut-off}
            exp_annotations:
              summary: "More than 5% of the resolver's replies are SERVFAIL; its log names the bogus ones."
              runbook_url: "file:///usr/share/doc/viewmerge/docs/runbook.md#viewmergeresolverfails"
