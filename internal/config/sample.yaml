# Firelane's configuration. `sudo firelane init` looks at this host and replaces this file, as long
# as you have not edited it. `sudo firelane check` says whether anything is amiss.
# Every key is described in /usr/share/doc/firelane/docs/configuration.md.

# The link that carries the tunnels, or a list of them.
#interface: eth1

# sgw (S1-U), pgw (S5/S8-U) or enodeb (S1-U, or a router in front of one).
#role: sgw

# The links on which S11, S5-C and S1AP are read.
#learn: [lo, eth1]

# observe learns and counts, and drops, queues and marks nothing.
#mode: enforce

# One site for each backhaul link. Give it no more than the link really carries.
#sites:
#  - name: station-7
#    addresses: [10.10.0.2]   # where its downlink is sent: addresses or prefixes
#    downlink: 30Mbit
#    uplink: 10Mbit

# The API, the portal and /metrics. Without this, nothing listens on TCP.
#listen: 127.0.0.1:8420

# This sizes the kernel's maps.
#max_bearers: 100000

# Marks by QCI, over the defaults.
#dscp: {"4": 27, "70": AF41}

state_dir: /var/lib/firelane
