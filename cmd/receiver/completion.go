package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/posener/complete"
	"github.com/willabides/kongplete"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
)

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (completionCmd) Help() string {
	return `Put one of these in your shell's start-up file:

    eval "$(receiver completion bash)"
    eval "$(receiver completion zsh)"
    receiver completion fish | source`
}

// Each script makes its shell run this program with the command line so far in COMP_LINE. PROGRAM stands for the
// program's quoted path.
var completionScripts = map[string]string{
	"bash": `complete -o default -C PROGRAM receiver`,
	"zsh": `(( $+functions[compdef] )) || { autoload -U compinit && compinit }
autoload -U +X bashcompinit && bashcompinit
complete -o default -C PROGRAM receiver`,
	"fish": `function __complete_receiver
    set -lx COMP_LINE (commandline -cp)
    PROGRAM
end
complete -c receiver -f -a '(__complete_receiver)'`,
}

func (c *completionCmd) Run() error {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	path, err := os.Executable()
	path = quote(path)
	if c.Shell != "fish" { // complete -C takes a command line, so the path is quoted twice
		path = quote(path)
	}
	if err == nil {
		fmt.Println(strings.Replace(completionScripts[c.Shell], "PROGRAM", path, 1))
	}
	return err
}

// completeIfAsked prints the completions and exits, if a shell has started this process to complete a command line.
func completeIfAsked(parser *kong.Kong) {
	var outcomes []string
	for _, outcome := range standin.Outcomes {
		outcomes = append(outcomes, outcome.Name)
	}
	kongplete.Complete(parser, kongplete.WithPredictor("outcome", complete.PredictSet(outcomes...)))
}
