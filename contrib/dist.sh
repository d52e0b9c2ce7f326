#!/bin/sh
# Builds what "make dist" leaves in dist/. The Makefile sets the variables in capitals.
set -eu
rm -rf dist
stage=dist/stage
mkdir -p $stage/doc

# A package's version starts with a digit, and grows from one commit to the next.
case $VERSION in
v[0-9]* | [0-9]*.*) PACKAGE_VERSION=$(echo "${VERSION#v}" | sed -E 's/-(rc|alpha|beta)/~\1/; s/-/+/g') ;;
*) PACKAGE_VERSION=0.0.0+$(git rev-list --count HEAD)+g$(echo "$VERSION" | tr - +) ;;
esac
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export PACKAGE_VERSION SOURCE_DATE_EPOCH CGO_ENABLED=0

# build PLATFORM FILE [FLAG...]. Most MIPS routers have no floating-point unit.
build() (
	arch=${1#*-} file=$stage/$2
	export GOOS="${1%-*}" GOARCH="${arch%v7}" GOARM=7 GOMIPS=softfloat
	shift 2
	$GO build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o "$file" "$@" ./cmd/clique
)

# package FOLDER FORMAT ARCHITECTURE
package() {
	ARCH=$3 $NFPM package --config "contrib/$1/nfpm.yaml" --packager "$2" --target "dist/clique_${PACKAGE_VERSION}_$3.$2"
}

build "$($GO env GOHOSTOS)-$($GO env GOHOSTARCH)" native
$stage/native manual >$stage/clique.1
gzip -9n $stage/clique.1
for shell in bash fish zsh; do $stage/native completion $shell >$stage/completion.$shell; done
sed 's|/usr/local/bin/|/usr/bin/|; /^#   cp /d' contrib/clique@.service >$stage/clique@.service
git archive HEAD README.md docs contrib/alerts.yml contrib/prosody.cfg.lua | tar -x -C $stage/doc

# One archive for each platform: a static binary, and the licence and manual as committed.
for platform in $PLATFORMS; do
	name=clique-$VERSION-$platform exe=clique format=tar.gz
	case $platform in windows-*) exe=clique.exe format=zip ;; esac
	echo "dist/$name.$format"
	build "$platform" $exe
	git -c tar.umask=022 archive --prefix="$name/" --add-file=$stage/$exe -o "dist/$name.$format" \
		HEAD LICENSE README.md docs contrib examples
	case $platform in
	linux-amd64 | linux-arm64) package debian deb "${platform#*-}" ;;
	linux-armv7) package debian deb armhf ;;
	esac
done

# The router build, bare and as a package for each of OpenWrt's names for the processor.
for router in $ROUTERS; do
	build "linux-${router%:*}" clique -tags router
	xz -9 <$stage/clique >"dist/clique-$VERSION-router-${router%:*}.xz"
	for architecture in $(echo "${router#*:}" | tr , ' '); do package openwrt ipk "$architecture"; done
done

rm -r $stage
cd dist
{ sha256sum clique* 2>/dev/null || shasum -a 256 clique*; } >SHA256SUMS
