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

const zoneFlagHelp = "look only at the zone with this `NAME`"

// publisherFlags lead to a running publisher.
type publisherFlags struct{ configPath, zone string }

func (f *publisherFlags) register(command *cobra.Command) {
	command.Flags().StringVar(&f.configPath, "config", "", "the publisher's configuration `FILE`")
	command.Flags().StringVar(&f.zone, "zone", "", zoneFlagHelp)
	required(command, "config")
}

// zoneName gives --zone as a daemon has it. It may be empty.
func zoneName(typed string) (string, error) {
	if typed == "" {
		return "", nil
	}
	name, err := wire.ParseTypedName(typed)
	if err != nil {
		return "", fmt.Errorf("--zone: %w", err)
	}
	return name.String(), nil
}

// control also returns the zone's name.
func (f *publisherFlags) control() (control service.Control, zone string, err error) {
	zone, err = zoneName(f.zone)
	if err != nil {
		return control, "", err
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
