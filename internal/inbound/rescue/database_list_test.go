package rescue

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

func reached(instance, lineage, address string) monitor.Status {
	return monitor.Status{Identity: monitor.Identity{Instance: instance, Lineage: lineage, Address: address}, Current: true}
}

func TestACopyStartsAboveItsOriginalAndThenGoesItsOwnWay(t *testing.T) {
	l := decode("")
	production := reached("p", "shop", "here")
	staging := reached("s", "shop", "there")
	l.enrol(production, store.Marks{Payment: 9}, "")
	l.enrol(staging, store.Marks{Payment: 3}, "")
	require.EqualValues(t, 9, l.ownership(staging.Identity).HighWater.Payment)
	require.Equal(t, []string{"s"}, l.ownership(staging.Identity).Own)

	l.enrol(staging, store.Marks{Payment: 2_000_001}, "")
	l.enrol(production, store.Marks{}, "")
	require.EqualValues(t, 9, l.ownership(production.Identity).HighWater.Payment)
}

func TestADatabaseThatOnlySeemedReplacedGetsItsStreamBack(t *testing.T) {
	l := decode("")
	production := reached("p", "shop", "local proxy")
	staging := reached("s", "other", "local proxy")
	l.enrol(production, store.Marks{}, "")
	l.enrol(staging, store.Marks{}, "")
	require.False(t, l.ownership(staging.Identity).Guest())

	for range 2 {
		l.enrol(production, store.Marks{}, "")
		l.enrol(staging, store.Marks{}, "")
		require.Equal(t, []string{mainStream}, l.ownership(production.Identity).Own)
		require.Equal(t, []string{"s"}, l.ownership(staging.Identity).Own)
		require.Equal(t, []string{mainStream}, l.ownership(monitor.Identity{Address: "local proxy"}).Own)
	}
}

func TestATakeOverLastsAndKeepsBothStreams(t *testing.T) {
	l := decode("")
	old := reached("old", "shop", "here")
	replacement := reached("new", "shop", "there")
	l.enrol(old, store.Marks{}, "")
	l.enrol(replacement, store.Marks{}, "")
	l.takeOver("old", "new")
	require.Equal(t, mainStream, l.ownership(old.Identity).Own[0], "a replica that cannot reach the old one rescues for the new")

	l.enrol(old, store.Marks{}, "")
	require.Equal(t, []string{mainStream, "new"}, l.ownership(replacement.Identity).Own)
	require.Equal(t, []string{"old"}, l.ownership(old.Identity).Own)
}

func TestADamagedListDoesNoHarm(t *testing.T) {
	for _, stored := range []string{
		"junk", "null", `{"databases":{"a":{"seen":{"payment":9223372036854775807}}}}`, `{"databases":{"b":{"successor":"c"},"c":{"successor":"b"}},"addresses":{"x":"b"}}`,
	} {
		l := decode(stored)
		me := reached("a", "shop", "here")
		l.enrol(me, store.Marks{Payment: 1}, "")
		ownership := l.ownership(me.Identity)
		require.Equal(t, []string{mainStream}, ownership.Own, stored)
		require.EqualValues(t, 1, ownership.HighWater.Payment)
	}
}
