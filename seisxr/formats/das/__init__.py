"""Distributed acoustic sensing: Silixa's TDMS, and the HDF5 layouts of seven sources."""

from seisxr.formats.contract import Format
from seisxr.formats.das import febus, silixa, vendors
from seisxr.formats.das.container import vendor

FORMATS = [
    Format(
        "silixa",
        "Silixa TDMS",
        silixa.detect,
        scan_array=silixa.scan_array,
        read_array=silixa.read_array,
        aliases=("tdms",),
        detect_weakly=silixa.is_tdms,
    ),
    vendor("silixa.h5", "Silixa HDF5", vendors.is_silixa, vendors.silixa_h5),
    vendor("prodml", "PRODML", vendors.is_prodml, vendors.prodml, ("optasense", "sintela")),
    vendor("optodas", "ASN OptoDAS", vendors.is_optodas, vendors.optodas, ("asn",)),
    vendor("terra15", "Terra15", vendors.is_terra15, vendors.terra15),
    vendor("apsensing", "AP Sensing", vendors.is_apsensing, vendors.apsensing),
    vendor("gdr", "DAS of the Geothermal Data Repository", vendors.is_gdr, vendors.gdr),
    vendor("febus", "Febus A1", febus.is_febus, febus.febus),
]
