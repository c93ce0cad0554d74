package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheWholeCheckoutComesFirstUnlessScenariosAreNamed(t *testing.T) {
	anyFile := "--binary=" + os.Args[0]

	usual, err := parse([]string{anyFile})
	require.NoError(t, err)
	require.Equal(t, []string{"checkout", "compare"}, usual.Scenarios)

	named, err := parse([]string{anyFile, "soak", "polling"})
	require.NoError(t, err)
	require.Equal(t, []string{"soak", "polling"}, named.Scenarios)

	_, err = parse([]string{anyFile, "chekout"})
	require.ErrorContains(t, err, "must be one of")
}
