"""The master files of the public feeders, under feeders/ in the test data."""

MASTERS = [
    "epri/4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "epri/13Bus/IEEE13Nodeckt.dss",
    "epri/37Bus/ieee37.dss",
    "epri/123Bus/IEEE123Master.dss",
    "epri/8500-Node/Master-unbal.dss",
    "epri/LVTestCase/Master.dss",
    "epri/ckt5/Master_ckt5.dss",
    "epri/J1/Master_withPV.dss",
    "epri/K1/Master_NoPV.dss",
    "smartds-p4u/Master.dss",
]
