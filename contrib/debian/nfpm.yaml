# The Debian package, which "make dist" builds with nfpm.
name: clique
arch: ${ARCH}
version: ${PACKAGE_VERSION}
version_schema: none
section: net
maintainer: The Clique authors
license: MIT
umask: 0o022
description: |
  reliable group messaging on the local network, with no server
  Members of a room find each other by multicast, relay for each other and
  agree on who is there. The command has a chat, a pipe for scripts and a doctor.
contents:
  - {src: dist/stage/clique, dst: /usr/bin/clique, file_info: {mode: 0755}}
  - {src: dist/stage/clique@.service, dst: /usr/lib/systemd/system/clique@.service}
  - {src: dist/stage/clique.1.gz, dst: /usr/share/man/man1/clique.1.gz}
  - {src: dist/stage/completion.bash, dst: /usr/share/bash-completion/completions/clique}
  - {src: dist/stage/completion.fish, dst: /usr/share/fish/vendor_completions.d/clique.fish}
  - {src: dist/stage/completion.zsh, dst: /usr/share/zsh/vendor-completions/_clique}
  - {src: dist/stage/doc, dst: /usr/share/doc/clique, type: tree}
  - {src: LICENSE, dst: /usr/share/doc/clique/copyright}
scripts:
  postinstall: contrib/debian/postinst
  preremove: contrib/debian/prerm
  postremove: contrib/debian/postrm
deb:
  compression: xz
