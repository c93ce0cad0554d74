package main

import (
	"context"
	"errors"
	"fmt"
)

type takeOverCmd struct {
	From string `placeholder:"ID" help:"The database that is replaced, as doctor names it. Default: the first that used this Redis."`

	writing
}

func (takeOverCmd) Help() string {
	return `Requests that were rescued for the old database are then drained into this one. Never run it against staging or a copy: that would take production's payments.`
}

func (c *takeOverCmd) Run(ctx context.Context) error {
	return c.with(ctx, func(w writable) error {
		if w.databases == nil {
			return errors.New("REDIS_URL is not set, so there is nothing to take over")
		}
		replaced, err := w.databases.TakeOver(ctx, c.From)
		switch {
		case err != nil:
		case replaced == "":
			fmt.Println("The rescue stream is already this database's.")
		default:
			fmt.Printf("This database has taken over from %s. A running receiver drains what was waiting.\n", replaced)
		}
		return err
	})
}
