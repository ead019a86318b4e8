# Firelane's default policy. It follows tables 10 and 27 of NPSTC's report on priority and QoS:
# mission-critical applications come before all others, and within each half the user's situation decides.
# ARP runs from 1, the best, to 15. A device that nobody is signed in to is left as it was signalled.
version: 1

# Besides this, urgent traffic may pre-empt, is never pre-empted, and has the emergency lane if it is not GBR.
emergency: {arp: 1, qci: 70}
peril: {arp: 1, qci: 70}

# No rule can give these levels, and none lowers a bearer that was signalled with one.
reserved_arp:
  national-security: [2, 3, 4]
  emergency-call: [5]

# "signalled" types a bearer that no application claims; any other QCI is data.
# "qci" and "gbr_qci" are what an application of the type gets for its flows, bearers and calls.
applications:
  mission-critical-voice: {signalled: [65, 69], qci: 70, gbr_qci: 65}
  mission-critical-data: {signalled: [70], qci: 70}
  mission-critical-video: {signalled: [67], qci: 6, gbr_qci: 67}
  voice: {signalled: [1, 5, 66], qci: 7, gbr_qci: 1}
  video: {signalled: [2, 3, 4], qci: 8, gbr_qci: 2}

# The first rule that fits decides. It only raises what was signalled, unless it says even_if_worse.
rules:
  - name: scanned talk group
    when: {application: mission-critical-voice, influence: low}
    give: {arp: 10, may_preempt: false, preemptable: false, even_if_worse: true}
  - name: mission-critical voice
    when: {application: mission-critical-voice}
    give: {arp: 6, may_preempt: true, preemptable: false}

  - name: mission-critical, low influence
    when: {application: [mission-critical-data, mission-critical-video], influence: low}
    give: {arp: 10, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: mission-critical, major incident
    when:
      application: [mission-critical-data, mission-critical-video]
      severity: [1, 2, 3]
      incident_role: [command, operations]
    give: {arp: 7, may_preempt: true}
  - name: mission-critical, uplift
    when: {application: [mission-critical-data, mission-critical-video], uplift: true}
    give: {arp: 7, may_preempt: true}
  - name: mission-critical, incident
    when: {application: [mission-critical-data, mission-critical-video], incident: true}
    give: {arp: 8, may_preempt: true}
  - name: mission-critical, off duty
    when: {application: [mission-critical-data, mission-critical-video], duty: "off"}
    give: {arp: 10, preemptable: true, even_if_worse: true}
  - name: mission-critical, away
    when: {application: [mission-critical-data, mission-critical-video], location: away}
    give: {arp: 10, preemptable: true, even_if_worse: true}
  - name: mission-critical, high influence
    when: {application: [mission-critical-data, mission-critical-video], influence: high}
    give: {arp: 8, may_preempt: true}
  - name: mission-critical, responder
    when: {application: [mission-critical-data, mission-critical-video], user: primary}
    give: {arp: 9, may_preempt: true}
  - name: mission-critical, others
    when: {application: [mission-critical-data, mission-critical-video]}
    give: {arp: 10, may_preempt: true}

  - name: low influence
    when: {influence: low}
    give: {arp: 15, qci: 9, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: major incident
    when: {severity: [1, 2, 3], incident_role: [command, operations]}
    give: {arp: 11, qci: 6, may_preempt: true}
  - name: uplift
    when: {uplift: true}
    give: {arp: 11, qci: 6, may_preempt: true}
  - name: incident
    when: {incident_role: [command, operations, planning, logistics]}
    give: {arp: 12, qci: 8, may_preempt: true}
  - name: incident, voice
    when: {incident: true, application: voice}
    give: {arp: 12, may_preempt: true}
  - name: incident, finance
    when: {incident: true}
    give: {arp: 13}

  - name: commercial user
    when: {user: commercial}
    give: {arp: 15, qci: 9, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: off duty
    when: {duty: "off"}
    give: {arp: 15, qci: 9, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: away
    when: {location: away}
    give: {arp: 15, qci: 9, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: secondary user's call
    when: {user: secondary, application: [voice, video]}
    give: {arp: 14, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: secondary user
    when: {user: secondary}
    give: {arp: 15, may_preempt: false, preemptable: true, even_if_worse: true}
  - name: leadership
    when: {role: [chief, commander, supervisor]}
    give: {arp: 13}
  - name: responder's call
    when: {application: [voice, video]}
    give: {arp: 13}
