package localdb

import "syscall"

// endWithParent keeps kill -9 from leaving a server behind.
func endWithParent(attributes *syscall.SysProcAttr, quit syscall.Signal) { attributes.Pdeathsig = quit }
