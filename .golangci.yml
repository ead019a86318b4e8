version: "2"
run:
  timeout: 10m
  allow-parallel-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, forbidigo, misspell, nilerr, nolintlint, unconvert, wastedassign]
  settings:
    # The layers, from the top down, as CONTRIBUTING.md lists them. A layer may not import one above it,
    # nor what it should know nothing of. Tests may import anything. A pkg is a prefix, unless it ends in $.
    depguard:
      rules:
        commands:
          files: ["**/cmd/firelane/*.go", "!$test"]
          deny:
            - &kernel {pkg: github.com/firelane-lte/firelane/dataplane$, desc: "this layer knows nothing of the kernel; dataplane/qos has the shared types"}
            - &ebpf {pkg: github.com/cilium/ebpf, desc: this layer knows nothing of programs and maps}
            - &nats {pkg: github.com/nats-io, desc: this layer knows nothing of storage and messaging}
        routes:
          files: ["**/control/internal/{portal,httpapi,metrics}/**", "!$test"]
          deny:
            - *nats
            - {pkg: github.com/firelane-lte/firelane/control/internal/engine/store, desc: routes know nothing of storage}
            - &store {pkg: github.com/firelane-lte/firelane/control/internal/store, desc: this layer stores nothing}
        adapters:
          files: ["**/control/internal/{pcrf,pcc}/**", "!$test"]
          deny:
            - &portal {pkg: github.com/firelane-lte/firelane/control/internal/portal, desc: imports go down}
            - &httpapi {pkg: github.com/firelane-lte/firelane/control/internal/httpapi, desc: imports go down}
            - &metrics {pkg: github.com/firelane-lte/firelane/control/internal/metrics, desc: imports go down}
            - &huma {pkg: github.com/danielgtaylor/huma, desc: this layer knows nothing of HTTP routes}
            - &agent {pkg: github.com/firelane-lte/firelane/control/internal/agent, desc: only the wiring and the routes may use the agent}
            - *kernel
            - *ebpf
        engine:
          files: ["**/control/internal/engine/**", "!$test"]
          deny: [*portal, *httpapi, *metrics, *huma, *agent, *kernel, *ebpf,
            &pcrf {pkg: github.com/firelane-lte/firelane/control/internal/pcrf, desc: imports go down},
            &pcc {pkg: github.com/firelane-lte/firelane/control/internal/pcc, desc: imports go down}]
        agent:
          files: ["**/control/internal/{agent,capacity,health,sense}/**", "!$test"]
          deny: [*portal, *httpapi, *metrics, *huma, *pcrf, *pcc, *ebpf,
            &engine {pkg: github.com/firelane-lte/firelane/control/internal/engine, desc: imports go down},
            &proto {pkg: github.com/firelane-lte/firelane/control/internal/proto, desc: this layer knows nothing of wire formats}]
        link:
          files: ["**/control/internal/link/**", "!$test"]
          deny: [*portal, *httpapi, *metrics, *huma, *pcrf, *pcc, *engine, *agent, *kernel,
            &model {pkg: github.com/firelane-lte/firelane/control/internal/model, desc: this layer knows nothing of users},
            &auth {pkg: github.com/firelane-lte/firelane/control/internal/auth, desc: this layer knows nothing of users},
            &policy {pkg: github.com/firelane-lte/firelane/control/internal/policy, desc: this layer knows nothing of policy}]
        learn:
          files: ["**/control/internal/learn/**", "!$test"]
          deny: [*portal, *httpapi, *metrics, *pcrf, *pcc, *engine, *agent,
            &link {pkg: github.com/firelane-lte/firelane/control/internal/link, desc: imports go down}]
        state-machines:
          files: ["**/control/internal/learn/{gtpc,s1}/**", "!$test"]
          deny: [&learn {pkg: github.com/firelane-lte/firelane/control/internal/learn, desc: only the learner and the layers above it know the state machines}]
        sessions:
          files: ["**/control/internal/sessions/**", "!$test"]
          allow: [github.com/firelane-lte/firelane/control/internal/proto/eps]
          list-mode: lax
          deny: [*portal, *httpapi, *metrics, *pcrf, *pcc, *engine, *agent, *link, *learn, *proto]
        pure:
          files: ["**/control/internal/{model,auth,policy,admission,proto}/**", "!$test"]
          deny: [*portal, *httpapi, *metrics, *huma, *pcrf, *pcc, *engine, *agent, *link, *learn, *kernel, *ebpf, *nats, *store,
            {pkg: github.com/firelane-lte/firelane/control/internal/sessions, desc: imports go down},
            {pkg: github.com/firelane-lte/firelane/control/internal/clock, desc: a pure package is given the time},
            {pkg: net$, desc: a pure package uses no network}, {pkg: net/http, desc: a pure package uses no network},
            {pkg: os$, desc: a pure package opens no files}]
        decoders:
          files: ["**/control/internal/proto/**", "!$test"]
          deny: [*model, *auth, *policy, {pkg: github.com/firelane-lte/firelane/control/internal/admission, desc: imports go down}]
        client:
          files: ["**/control/api/**", "!$test"]
          deny: [*huma, *kernel, *nats, {pkg: github.com/firelane-lte/firelane/control/internal, desc: the client knows nothing of the server}]
        dataplane:
          files: ["**/dataplane/**", "!$test"]
          deny:
            - {pkg: github.com/firelane-lte/firelane/control, desc: imports go down}
            - {pkg: github.com/firelane-lte/firelane/internal/config, desc: imports go down}
            - {pkg: github.com/firelane-lte/firelane/internal/wire, desc: imports go down}
        vocabulary:
          files: ["**/dataplane/qos/**", "!$test"]
          allow: [$gostd]
    forbidigo:
      forbid:
        - {pattern: '^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$', msg: a pure package is given the time}
    misspell:
      ignore-rules: [ect] # ECN-capable transport
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - {linters: [forbidigo], path-except: 'control/internal/(model|auth|policy|admission|proto)/'}
      - {linters: [forbidigo], path: _test\.go}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
