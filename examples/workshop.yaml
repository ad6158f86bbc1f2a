# Adds a third subnet to campus.yaml. Engineers reach it in working hours, and phone-2 at any time.
apiVersion: baton.dev/v1alpha1
kind: Subnet
metadata:
  name: workshop
spec:
  localNetwork: hq
  cidrs: [198.51.100.0/24]
  hosts:
    - {address: 198.51.100.5, names: [press.workshop.example]}
  egress:
    nat: true
  access:
    - selector:
        matchLabels:
          team: engineering
      schedule:
        timeZone: Europe/Berlin
        windows:
          - {days: [Mon, Tue, Wed, Thu, Fri], from: "07:00", to: "19:00"}
    - ues: [phone-2]
