# packaging/build.sh runs nfpm in a folder that holds the files, laid out as in the tarball.
name: firelane
arch: ${ARCH}
version: ${PACKAGE_VERSION}
version_schema: none
release: "1"
section: net
maintainer: The Firelane authors <firelane@example.org>
homepage: https://github.com/firelane-lte/firelane
license: Apache-2.0 AND (GPL-2.0-only OR BSD-2-Clause)
description: |-
  QoS enforcer for LTE backhaul
  Firelane keeps a lane open for emergency traffic. It runs beside an
  unmodified core or eNodeB, learns the bearers from their signalling, and
  enforces each bearer's limits, priority and marking in the kernel.
umask: 0o022
contents:
  - {src: firelane, dst: /usr/bin/firelane}
  - {src: firelane.yaml, dst: /etc/firelane/firelane.yaml, type: config|noreplace}
  - {dst: /etc/firelane, type: dir}
  - {src: firelane.service, dst: /lib/systemd/system/firelane.service, packager: deb}
  - {src: firelane.service, dst: /usr/lib/systemd/system/firelane.service, packager: rpm}
  - {src: firelane.8.gz, dst: /usr/share/man/man8/firelane.8.gz}
  - {src: completions/firelane.bash, dst: /usr/share/bash-completion/completions/firelane}
  - {src: completions/firelane.fish, dst: /usr/share/fish/vendor_completions.d/firelane.fish}
  - {src: completions/_firelane, dst: /usr/share/zsh/vendor-completions/_firelane, packager: deb}
  - {src: completions/_firelane, dst: /usr/share/zsh/site-functions/_firelane, packager: rpm}
  - {src: monitoring, dst: /usr/share/firelane, type: tree}
  - {src: docs, dst: /usr/share/doc/firelane/docs, type: tree}
  - {src: LICENSES.txt, dst: /usr/share/doc/firelane/copyright, packager: deb}
  - {src: LICENSES.txt, dst: /usr/share/licenses/firelane/LICENSES.txt, type: license, packager: rpm}
scripts:
  postinstall: ../scripts/postinstall.sh
  preremove: ../scripts/preremove.sh
  postremove: ../scripts/postremove.sh
