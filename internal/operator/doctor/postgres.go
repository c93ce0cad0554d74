package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

const databaseURL = "DATABASE_URL"

// How long doctor warns that the database went back, as after a restore. Recovering the lost payments may take days.
const rewindMattersFor = 7 * 24 * time.Hour

func (c *checker) checkPostgres(ctx context.Context) {
	facts, err := c.database.Inspect(ctx)
	switch {
	case store.Unreachable(err):
		c.add(Fail, databaseURL, "Postgres cannot be reached: start it, or correct the host and port: "+err.Error())
		return
	case err != nil:
		c.add(Fail, databaseURL, "Postgres refuses us: correct the user, password, database or sslmode: "+err.Error())
		return
	}

	c.expect(facts.VersionNumber >= 14_0000, databaseURL, "PostgreSQL "+facts.Version,
		Fail, "PostgreSQL "+facts.Version+" is too old: upgrade to 14 or later")
	c.checkClock("Postgres's", facts.Clock)
	if facts.ReadOnly {
		c.add(Fail, databaseURL, "the database is read-only: point this at the primary, or turn off default_transaction_read_only")
	}
	if facts.Encoding != "UTF8" {
		c.add(Warn, databaseURL, "the encoding is "+facts.Encoding+", so payments with other characters are quarantined: use a UTF8 database")
	}
	c.checkDurability(facts)
	c.expect(len(facts.Denied) == 0, databaseURL, "role "+facts.Role+" has the rights that it needs", Fail,
		fmt.Sprintf("role %s lacks %s: connect as the owner of the allscale schema, or GRANT them", facts.Role, strings.Join(facts.Denied, ", ")))
	if len(facts.MissingPolicies) > 0 {
		c.add(Warn, databaseURL, "row-level security hides every row from a role that may read them: run "+strings.Join(facts.MissingPolicies, " "))
	}
	if len(facts.RolesBypassingRLS) > 0 {
		c.add(Warn, databaseURL, "row-level security does not apply to allscale.events, so all of it is open to "+
			strings.Join(facts.RolesBypassingRLS, ", ")+": docs/tables.md shows how to confine a reader")
	}
	version := c.checkSchema(ctx, facts)
	if version.Applied > 0 && !facts.ReadOnly && len(facts.Denied) == 0 {
		c.checkWrites(ctx)
	}
	if version.Applied >= version.Known && !facts.ReadOnly && len(facts.Denied) == 0 {
		c.checkHistory(ctx, facts)
	}
}

func (c *checker) checkDurability(facts monitor.Facts) {
	if facts.OwnStorage != "" {
		c.add(OK, databaseURL, "commits are durable ("+facts.OwnStorage+" has storage of its own, whatever fsync says)")
	} else {
		c.expect(facts.Fsync, databaseURL, "commits are durable (fsync is on)",
			Fail, "fsync is off, so a power cut loses payments that were answered 200: set fsync = on")
	}
	if !facts.FullPageWrites && facts.OwnStorage == "" {
		c.add(Warn, databaseURL, "full_page_writes is off: turn it on, unless the storage never tears a page")
	}
	if facts.SynchronousCommit == "local" && facts.Standbys != "" {
		c.add(Warn, databaseURL, "synchronous_commit is local, so commits do not wait for the standbys and a failover can lose them: set it to on")
	}
	if facts.SynchronousCommit == "off" {
		c.add(OK, databaseURL, "synchronous_commit is off, and the receiver turns it on for its own commits")
	}
}

func (c *checker) checkSchema(ctx context.Context, facts monitor.Facts) schema.Version {
	version, err := c.database.Version(ctx)
	waiting := fmt.Sprintf("%d migration(s) are waiting", version.Known-version.Applied)
	switch {
	case err != nil:
		c.add(Fail, databaseURL, "the migration log cannot be read: GRANT this role SELECT on allscale.migrations: "+err.Error())
	case version.Applied == version.Known:
		c.add(OK, "AUTO_MIGRATE", fmt.Sprintf("all %d migrations are applied", version.Known))
	case version.Applied > version.Known:
		c.add(Warn, "AUTO_MIGRATE", "the schema is newer than this binary, which still works with it: finish the upgrade")
	case !facts.CanMigrate:
		c.add(Fail, databaseURL, fmt.Sprintf("%s, and role %s may not apply them: have an administrator run "+
			"GRANT %[2]s TO CURRENT_USER; CREATE SCHEMA allscale AUTHORIZATION %[2]s; or run `receiver migrate` as the schema's owner", waiting, facts.Role))
	case c.settings.AutoMigrate:
		c.add(Warn, "AUTO_MIGRATE", waiting+": `receiver serve` applies them as it starts, or run `receiver migrate` now")
	default:
		c.add(Fail, "AUTO_MIGRATE", waiting+", and this is false: run `receiver migrate`")
	}
	return version
}

func (c *checker) checkWrites(ctx context.Context) {
	switch err := c.database.Rehearse(ctx); {
	case errors.Is(err, monitor.ErrRehearsalRefused):
		c.add(Warn, databaseURL, "make sure that your trigger or constraint takes real payments: "+err.Error())
	case err != nil:
		c.add(Fail, databaseURL, "a payment cannot be written: look for a full disk, a lock, or row-level security on this role: "+err.Error())
	default:
		c.add(OK, databaseURL, "a made-up payment was written, and taken back")
	}
}

func (c *checker) checkHistory(ctx context.Context, facts monitor.Facts) {
	if facts.Standbys != "" && facts.SynchronousCommit != "local" {
		err := c.database.AwaitStandbys(ctx)
		c.expect(err == nil, databaseURL, "the synchronous standbys confirm commits",
			Fail, fmt.Sprint("bring back a standby, or change synchronous_standby_names: ", err))
	}
	if err := c.database.Look(ctx); err != nil {
		c.add(Fail, databaseURL, "the allscale schema is not whole: let the restore finish, or restore it: "+err.Error())
	}
	for _, rewind := range c.database.Status().Rewinds {
		if time.Since(rewind.NoticedAt) < rewindMattersFor {
			c.add(Warn, databaseURL, fmt.Sprintf("the database went back, as was found on %s: %s; reconcile the unpaid orders",
				rewind.NoticedAt.UTC().Format(time.DateOnly), rewind))
		}
	}
}
