# scripts/dist builds this, from the repository's root.
name: allscale-receiver
arch: ${GOARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: The AllScale webhook receiver project
description: Takes AllScale's payment webhooks, and stores each exactly once
homepage: https://github.com/allscalereceiver/allscale-receiver
license: MIT
depends: [ca-certificates, passwd, postgresql-client]
recommends: [postgresql, redis-server, caddy]

contents:
  - {src: dist/stage/receiver, dst: /usr/bin/receiver, file_info: &program {mode: 0755}}
  - {src: deploy/debian/allscale-receiver, dst: /usr/sbin/allscale-receiver, file_info: *program}
  - {src: deploy/server/allscale-backup, dst: /usr/lib/allscale-receiver/allscale-backup, file_info: *program}
  - {src: deploy/server/Caddyfile, dst: /usr/share/allscale-receiver/Caddyfile, file_info: &text {mode: 0644}}
  - {src: LICENSE, dst: /usr/share/doc/allscale-receiver/copyright, file_info: *text}

  - {src: deploy/debian/allscale-receiver.service, dst: /lib/systemd/system/allscale-receiver.service, file_info: *text}
  - {src: deploy/debian/allscale-backup.service, dst: /lib/systemd/system/allscale-backup.service, file_info: *text}
  - {src: deploy/debian/allscale-backup.timer, dst: /lib/systemd/system/allscale-backup.timer, file_info: *text}
  - {src: deploy/debian/hardening.conf, dst: /lib/systemd/system/allscale-receiver.service.d/hardening.conf, file_info: *text}
  - {src: deploy/debian/hardening.conf, dst: /lib/systemd/system/allscale-backup.service.d/hardening.conf, file_info: *text}

  - {src: deploy/debian/settings.env, dst: /etc/allscale-receiver/settings.env, type: config|noreplace, file_info: {mode: 0640, group: allscale}}
  # The receiver reads .env in its working folder.
  - {src: settings.env, dst: /etc/allscale-receiver/.env, type: symlink}
  - {dst: /var/backups/allscale-receiver, type: dir, file_info: {mode: 0700, owner: allscale, group: allscale}}

scripts:
  preinstall: deploy/debian/preinst
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
