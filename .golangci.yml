version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocognit
    - gocritic
    - gosec
    - misspell
    - nilerr
    - nilnil
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    gocognit:
      min-complexity: 30
    gocritic:
      enabled-checks: [initClause] # no call for its effect in the header of an if or switch
    gosec:
      excludes:
        - G103 # unsafe: recvmmsg and mmap need it
        - G115 # narrowing conversions are the trade of a wire codec
        - G304 # the operator names the files
        - G401 # NSEC3 and RFC 4956 prescribe SHA-1
        - G505
        - G404 # jitter and samples need no secrecy; IDs come from a seeded ChaCha8
        - G602 # it cannot follow length checks
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests run real programs, with made-up secrets.
      - {path: 'test/lab/|_test\.go', linters: [gosec], text: 'G101|G204|G702|G703'}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
