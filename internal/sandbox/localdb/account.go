package localdb

import (
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// Unprivileged makes an unprivileged account the owner of dir, and returns the account. It does so only under root,
// since Postgres refuses to run as root; for any other user it returns nil.
func Unprivileged(dir string) (account *syscall.Credential, err error) {
	if os.Geteuid() != 0 {
		return account, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		found, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(found.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(found.Gid, 10, 32)
		if uidErr == nil && gidErr == nil {
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, os.Chown(dir, int(uid), int(gid))
		}
	}
	return nil, errors.New("PostgreSQL will not run as root, and there is no postgres or nobody account to run it as")
}

// Reachable reports whether the account that runs Postgres can get to dir.
func Reachable(dir string) bool {
	if os.Geteuid() != 0 {
		return true
	}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return false
	}
	for {
		if info, err := os.Stat(dir); err != nil || info.Mode()&0o001 == 0 {
			return false
		}
		if dir == filepath.Dir(dir) {
			return true
		}
		dir = filepath.Dir(dir)
	}
}

// TempDir is os.MkdirTemp in a place that is Reachable.
func TempDir(pattern string) (string, error) {
	parent := os.TempDir()
	if !Reachable(parent) {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, pattern)
}
