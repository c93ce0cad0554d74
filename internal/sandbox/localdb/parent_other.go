//go:build !linux

package localdb

import "syscall"

// endWithParent does nothing here: only Linux can signal a child when its parent dies.
func endWithParent(*syscall.SysProcAttr, syscall.Signal) {}
