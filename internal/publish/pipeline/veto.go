package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"viewmerge/internal/sys/shell"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/zonefile"
)

// maxVetoOutput is how much of the end of the command's output is kept.
const maxVetoOutput = 1000

func (z *Zone) vetoFile() string { return filepath.Join(z.Scratch, journal.Stem(z.apex)+"next.zone") }

// askVeto shows the version to the operator's command. Whatever keeps that from saying yes is a no.
func (z *Zone) askVeto(ctx context.Context, d *draft) error {
	settings := z.applied
	if settings.Veto == "" {
		return nil
	}
	form := edition.Secure
	if settings.GivesWhole() {
		form = edition.Whole
	}
	path, err := filepath.Abs(z.vetoFile())
	if err == nil {
		defer os.Remove(path)
		err = writeScratch(path, func(w io.Writer) error { return zonefile.Write(ctx, w, d.edition.Records(form)) })
	}
	if err != nil {
		return fmt.Errorf("the veto command cannot be given the zone: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, settings.VetoTimeout.Duration)
	defer cancel()
	var output tail
	child := shell.Command(ctx, settings.Veto, "VIEWMERGE_FILE="+path, "VIEWMERGE_ZONE="+z.apex.String(), fmt.Sprint("VIEWMERGE_SERIAL=", d.edition.Serial()))
	shell.EndWithChildren(child)
	child.Stdout = &output
	child.Stderr = &output
	err = child.Run()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("the veto command has not ended within zone.veto_timeout, %v", settings.VetoTimeout)
	}
	return fmt.Errorf("the veto command refuses the version (%w): %q", err, strings.TrimSpace(string(output)))
}

func writeScratch(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(text []byte) (int, error) {
	*t = append(*t, text...)
	*t = (*t)[max(0, len(*t)-maxVetoOutput):]
	return len(text), nil
}
