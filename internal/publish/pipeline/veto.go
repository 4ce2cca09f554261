package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"viewmerge/internal/sys/shell"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/zonefile"
)

func (p *Pipeline) vetoFile() string {
	return filepath.Join(p.options.Scratch, journal.Stem(p.apex)+"next.zone")
}

// askVeto shows the version to the operator's command. Whatever keeps that from saying yes is a no.
func (p *Pipeline) askVeto(ctx context.Context, d *draft) error {
	settings := p.applied
	if settings.Veto == "" {
		return nil
	}
	form := edition.Secure
	if settings.GivesWhole() {
		form = edition.Whole
	}
	path, err := filepath.Abs(p.vetoFile())
	if err == nil {
		defer os.Remove(path)
		err = writeScratch(path, func(w io.Writer) error { return zonefile.Write(ctx, w, d.edition.Records(form)) })
	}
	if err != nil {
		return fmt.Errorf("the veto command cannot be given the zone: %w", err)
	}
	inputs := []string{"VIEWMERGE_FILE=" + path, "VIEWMERGE_ZONE=" + p.apex.String(), fmt.Sprint("VIEWMERGE_SERIAL=", d.edition.Serial())}
	output, err := shell.Run(ctx, settings.VetoTimeout.Duration, settings.Veto, inputs...)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the veto command has not ended within zone.veto_timeout, %v", settings.VetoTimeout)
	}
	return fmt.Errorf("the veto command refuses the version (%w): %q", err, output)
}

func writeScratch(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
