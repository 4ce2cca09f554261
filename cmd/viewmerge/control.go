package main

import (
	"bufio"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/publish/service"
)

// publisherFlags lead to a running publisher.
type publisherFlags struct{ configPath, zone string }

func (f *publisherFlags) register(command *cobra.Command) {
	command.Flags().StringVar(&f.configPath, "config", "", "the publisher's configuration `FILE`")
	command.Flags().StringVar(&f.zone, "zone", "", "look only at the zone with this `NAME`")
	required(command, "config")
}

// control also returns the zone's name as the publisher has it, or an empty one.
func (f *publisherFlags) control() (control service.Control, zone string, err error) {
	if f.zone != "" {
		name, err := wire.ParseTypedName(f.zone)
		if err != nil {
			return control, "", fmt.Errorf("--zone: %w", err)
		}
		zone = name.String()
	}
	control, err = service.NewControl(f.configPath)
	return control, zone, err
}

func (f *publisherFlags) order(command *cobra.Command, order keeper.Order) (*keeper.Result, error) {
	control, zone, err := f.control()
	if err != nil {
		return nil, err
	}
	return control.Order(command.Context(), zone, order)
}

func isTerminal(command *cobra.Command) bool {
	in, ok := command.InOrStdin().(*os.File)
	return ok && term.IsTerminal(int(in.Fd()))
}

func confirm(command *cobra.Command, question string) bool {
	command.Print(question, " [y/N] ")
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(command.InOrStdin()).ReadString('\n') // no answer is a no
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case line := <-answer:
		return line == "y" || line == "yes"
	case <-command.Context().Done():
		return false
	}
}
