package pipeline

import (
	"io"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/zonefile"
)

// keepFile writes the latest version of one form, and skips those that come meanwhile.
// It rests as long as it has written, so that it takes half a core at most.
func (z *Zone) keepFile(form edition.Form, path string) {
	const retry = time.Second
	for z.ctx.Err() == nil {
		e, outdated := z.Current()
		if e != nil {
			started := time.Now()
			err := textfile.Replace(path, func(w io.Writer) error { return zonefile.Write(z.ctx, w, e.Records(form)) }, nil)
			if z.ctx.Err() == nil {
				z.report.setProblemOf(status.ProblemFiles, path, err)
			}
			parallel.Sleep(z.ctx, time.Since(started))
			if err != nil {
				parallel.Sleep(z.ctx, retry)
				continue
			}
		}
		select {
		case <-outdated:
		case <-z.ctx.Done():
		}
	}
}
