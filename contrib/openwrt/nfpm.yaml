# The OpenWrt package, which "make dist" builds with nfpm.
name: clique
arch: ${ARCH}
version: ${PACKAGE_VERSION}
version_schema: none
section: net
maintainer: The Clique authors
license: MIT
umask: 0o022
description: |
  Group chat and messaging on the local network, with no server (router build)
  "service clique relay ROOM" makes this router a relay with the chat's page.
contents:
  - {src: dist/stage/clique, dst: /usr/bin/clique, file_info: {mode: 0755}}
  - {src: contrib/openwrt/clique.init, dst: /etc/init.d/clique, file_info: {mode: 0755}}
  - {src: contrib/openwrt/clique.config, dst: /etc/config/clique, type: config}
  - {src: contrib/openwrt/clique.keep, dst: /lib/upgrade/keep.d/clique}
  - {dst: /etc/clique, type: dir, file_info: {mode: 0755}}
scripts:
  postinstall: contrib/openwrt/postinst
  preremove: contrib/openwrt/prerm
ipk:
  fields:
    Require-User: clique:clique
