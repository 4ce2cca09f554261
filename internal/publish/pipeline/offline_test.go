package pipeline

import (
	"os"
	"path/filepath"
	"time"

	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/ksr"
	"viewmerge/test/dnstest"
)

// ceremony is the machine that has the KSK.
type ceremony struct{ dir string }

func takeOffline(r *rig) *ceremony {
	c := &ceremony{r.t.TempDir()}
	dnstest.Write(r.t, filepath.Join(c.dir, filepath.Base(r.ksk.Path)), dnstest.Read(r.ksk.Path))
	dnstest.Check(r.t, os.Rename(privatePath(r.ksk), filepath.Join(c.dir, filepath.Base(privatePath(r.ksk)))))
	return c
}

func (c *ceremony) answer(r *rig, order keeper.Order) string {
	order.Action = keeper.Request
	request := dnstest.Must(ksr.Parse(ksr.Request, "request", dnstest.Must(r.order(order)).Text))
	signer := ksr.Signer{Keys: dnstest.Must(keys.Load(c.dir, example)), Now: r.time.Now, Validity: 14 * day, Refresh: 7 * day}
	return dnstest.Must(signer.Sign(request)).Text(ksr.Response, r.time.Now)
}

func (r *rig) importText(text string, compromised bool) error {
	_, err := r.order(keeper.Order{Action: keeper.Import, Label: "response", Text: text, Compromised: compromised})
	return err
}

func (c *ceremony) hold(r *rig, period time.Duration) {
	r.t.Helper()
	dnstest.Check(r.t, r.importText(c.answer(r, keeper.Order{Period: period}), false))
}
