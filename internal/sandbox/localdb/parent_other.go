//go:build !linux

package localdb

import "syscall"

// endWithParent is something that only Linux offers.
func endWithParent(*syscall.SysProcAttr, syscall.Signal) {}
