package main

import (
	"os"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/coreos/go-systemd/v22/daemon"
)

func inheritedSockets() []*os.File { return activation.Files(true) }

func tellSystemd(state string) {
	_, _ = daemon.SdNotify(false, state+"\n"+daemon.SdNotifyMonotonicUsec()) // without systemd there is no one to tell
}
