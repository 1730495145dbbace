"""Distributed acoustic sensing: Silixa's TDMS, Sentek's files, and the layouts in HDF5."""

from seisxr.formats.contract import Format
from seisxr.formats.das import dasdae, febus, sentek, silixa, vendors, xdas
from seisxr.formats.das.container import read_labels, vendor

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
    vendor("neubrex", "Neubrex DAS", vendors.is_neubrex, vendors.neubrex),
    vendor("dasdae", "DASCore's DASDAE", dasdae.is_dasdae, dasdae.dasdae, misc=read_labels),
    vendor("xdas", "Xdas netCDF", xdas.is_xdas, xdas.xdas, misc=read_labels),
    vendor(
        "h5simple",
        "bare HDF5 of samples and times",
        vendors.is_h5simple,
        vendors.h5simple,
        misc=read_labels,
        is_weak=True,
    ),
    Format(
        "sentek",
        "Sentek DAS",
        scan_array=sentek.scan_array,
        read_array=silixa.read_array,
        detect_weakly=sentek.detect,
    ),
]
