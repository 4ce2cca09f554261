# "make deb" runs this from the top of the tree, after it has filled dist/stage.
name: viewmerge
arch: ${GOARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The viewmerge authors
license: MIT
description: |-
  DNS proxy that serves one DNSSEC zone from two views
  It merges a small signed view and a big unsigned view of a zone (RFC 4956),
  so that a registry can move to NSEC3 Opt-Out beside its old system.
depends: [libc6, passwd, procps]
suggests: [bind9-dnsutils, dns-root-data]
umask: 0o022
scripts:
  postinstall: packaging/postinstall
  preremove: packaging/preremove
  postremove: packaging/postremove
contents:
  - {src: dist/stage/viewmerge, dst: /usr/bin/viewmerge}
  - {src: dist/stage/viewmerge-pkcs11, dst: /usr/bin/viewmerge-pkcs11}
  # Never edit these two: dpkg would stop each upgrade to ask whether to replace the operator's file.
  - {src: packaging/config.toml, dst: /etc/viewmerge/config.toml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: packaging/resolve.env, dst: /etc/viewmerge/resolve.env, type: config|noreplace, file_info: {mode: 0644}}
  # By this copy, init knows a configuration that it may replace.
  - {src: packaging/config.toml, dst: /usr/share/viewmerge/config.toml, file_info: {mode: 0644}}
  - {src: packaging/*.service, dst: /lib/systemd/system/, file_info: {mode: 0644}}
  - {src: dist/stage/man/man1/, dst: /usr/share/man/man1/}
  - {src: dist/stage/man/man5/, dst: /usr/share/man/man5/}
  - {src: dist/stage/completion.bash, dst: /usr/share/bash-completion/completions/viewmerge}
  - {src: dist/stage/completion.zsh, dst: /usr/share/zsh/vendor-completions/_viewmerge}
  - {src: dist/stage/completion.fish, dst: /usr/share/fish/vendor_completions.d/viewmerge.fish}
  - {src: testdata/example.*, dst: /usr/share/viewmerge/, file_info: {mode: 0644}}
  - {src: docs/alerts.yml, dst: /usr/share/viewmerge/alerts.yml}
  - {src: docs/dashboard.json, dst: /usr/share/viewmerge/dashboard.json}
  - {src: docs/, dst: /usr/share/doc/viewmerge/docs/}
  - {src: README.md, dst: /usr/share/doc/viewmerge/README.md}
  - {src: CONTRIBUTING.md, dst: /usr/share/doc/viewmerge/CONTRIBUTING.md}
  - {src: dist/stage/copyright, dst: /usr/share/doc/viewmerge/copyright}
