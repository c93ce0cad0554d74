package main

import (
	"context"
	"fmt"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

type migrateCmd struct {
	config.Database `group:"Postgres"`
}

func (migrateCmd) Help() string {
	return `"receiver serve" does this as it starts, unless AUTO_MIGRATE=false. It is safe to run at any time, and from several places at once.`
}

func (c *migrateCmd) Run(ctx context.Context) error {
	db, err := openDatabase(c.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	version, err := schema.Ensure(ctx, db, schema.Always)
	if err != nil {
		return fmt.Errorf("DATABASE_URL: %w", err)
	}
	fmt.Printf("The allscale schema is at version %d.\n", version.Applied)
	if version.Applied > version.Known {
		fmt.Printf("That is newer than this binary's %d, which still works with it.\n", version.Known)
	}
	return nil
}
