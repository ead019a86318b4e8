#!/bin/bash
# Writes a .deb, an .rpm and a tarball to dist/ for each architecture given. `make package` runs it.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD go=${GO:-go}
umask 022

nfpm=$root/.tools/nfpm-$NFPM_VERSION/nfpm
if [[ ! -x $nfpm ]]; then
	echo "Building nfpm $NFPM_VERSION"
	GOBIN=${nfpm%/*} "$go" install "github.com/goreleaser/nfpm/v2/cmd/nfpm@v$NFPM_VERSION"
fi

# licences prints ours, and that of everything which is linked in.
licences() {
	local name dir file
	while read -r name dir; do
		for file in "$dir"/{LICEN[CS]E,COPYING,NOTICE}*; do
			[[ -f $file ]] && printf '\n======== %s: %s\n\n' "$name" "${file##*/}" && cat "$file"
		done
	done < <(
		printf '%s %s\n' Firelane "$root" "Firelane's-packet-programs" "$root/bpf" Go "$("$go" env GOROOT)"
		"$go" list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/firelane | sort -u
	)
	true
}

PACKAGE_VERSION=$(packaging/version.sh "$VERSION")
export PACKAGE_VERSION
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
files=$work/firelane-$PACKAGE_VERSION
mkdir -p dist "$files/completions"
cp -r --no-preserve=mode packaging/scripts "$work"
cp -r --no-preserve=mode docs packaging/{monitoring,firelane.service} "$files"
cp --no-preserve=mode internal/config/sample.yaml "$files/firelane.yaml"
licences >"$files/LICENSES.txt"
bin/firelane manual | gzip -9n >"$files/firelane.8.gz"
bin/firelane completion bash >"$files/completions/firelane.bash"
bin/firelane completion fish >"$files/completions/firelane.fish"
bin/firelane completion zsh >"$files/completions/_firelane"

for arch in "$@"; do
	if [[ $arch == "$("$go" env GOHOSTARCH)" ]]; then
		install -m 755 bin/firelane "$files/firelane"
	else
		GOOS=linux GOARCH=$arch "$go" build -buildvcs=false -ldflags "$LDFLAGS" -o "$files/firelane" ./cmd/firelane
	fi
	# Earlier builds go, so that dist/*_amd64.deb names one file.
	rpm_arch=${arch/amd64/x86_64}
	rm -f dist/firelane_*_"$arch".{deb,tar.gz} dist/firelane-*."${rpm_arch/arm64/aarch64}".rpm
	for packager in deb rpm; do
		(cd "$files" && ARCH=$arch "$nfpm" package --config "$root/packaging/nfpm.yaml" --packager "$packager" --target "$root/dist/" >/dev/null)
	done
	tar -C "$work" --owner=0 --group=0 --numeric-owner --sort=name -czf "dist/firelane_${PACKAGE_VERSION}_linux_$arch.tar.gz" "${files##*/}"
done
(cd dist && sha256sum firelane[_-]* >SHA256SUMS && ls -1 "$PWD"/firelane[_-]*)
