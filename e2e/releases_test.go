//go:build slow || upgrade

package e2e

import (
	"path/filepath"

	"github.com/stretchr/testify/require"
)

const (
	beforeEvents = "72b6a1a"
	beforeCases  = "42256df"
	lastRelease  = "1ccee29"
)

func (d deployment) asRelease(commit string) deployment {
	d.t.Helper()
	binary, err := filepath.Abs("../bin/receiver-" + commit)
	require.NoError(d.t, err)
	require.FileExists(d.t, binary, "run `make bin/receiver-%s`", commit)
	d.binary = binary
	// Releases up to 1ccee29 stretch their time-outs by this factor.
	d.shell = d.with("RECEIVER_TEST_PATIENCE=4")
	return d
}
