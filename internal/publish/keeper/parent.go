package keeper

import (
	"fmt"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sys/shell"
)

const tellTimeout, tellRetry = 5 * time.Minute, time.Minute

// telling is the operator's command for the parent.
type telling struct {
	told      chan error // nil unless it runs
	toldOf    *dnssec.Key
	tellError error
	tellPause time.Duration
}

// tellParent runs the command in the background, until it has succeeded once for the new KSK.
func (k *Keeper) tellParent(next *rollover.State) {
	ksk, command := next.KSK(), k.zone.Policy.ParentCommand
	select {
	case k.tellError = <-k.told:
		k.told = nil
		ksk.ParentTold = k.tellError == nil && ksk.Public.SameMaterial(k.toldOf)
		if k.tellError != nil {
			k.tellPause = tellRetry
		}
	default:
	}
	if command == "" || ksk.ParentTold || !next.NeedsParent() {
		k.tellError = nil
		return
	}
	if k.told != nil || k.tellPause > 0 {
		return
	}
	result, set := make(chan error, 1), dnssec.KeySet{ksk.Public}
	k.told = result
	k.toldOf = ksk.Public
	inputs := []string{
		"VIEWMERGE_ZONE=" + k.apex.String(), "VIEWMERGE_DS=" + keys.Lines(keys.DSOf(set)), "VIEWMERGE_DNSKEY=" + keys.Lines([]wire.Record{ksk.Public.Record(k.dnskeyTTL())}),
	}
	k.log.Info("running zone.policy.parent_command", "key", ksk.Public.String())
	k.running.Go(func() {
		output, err := shell.Run(k.ctx, tellTimeout, command, inputs...)
		if err != nil {
			err = fmt.Errorf("zone.policy.parent_command has failed (%w), and is run again each minute: %q", err, output)
		}
		result <- err
	})
}
