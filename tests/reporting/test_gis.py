"""Maps, outlines and permits in a coordinate system."""

import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.warp
import shapely

TO_DEGREES = pyproj.Transformer.from_crs("EPSG:32631", "OGC:CRS84", always_xy=True)


@pytest.fixture
def plume(run, written):
    return run.load(f"plume {written()[1]} --crs EPSG:32631 --lonlat --outlines plume.geojson", "plume.nc")


def test_gdal_puts_the_map_and_the_outline_on_the_same_spot(run, plume):
    run("convert plume.nc --var body_number -o plume.tif")
    outline = json.loads(Path("plume.geojson").read_text())
    with rasterio.open("plume.tif") as raster:
        x, y = np.reshape(raster.xy(*np.indices(raster.shape)), (2, *raster.shape))
        shape = rasterio.warp.transform_geom("OGC:CRS84", raster.crs, outline["features"][0]["geometry"])
        assert raster.transform.b != 0 and "crs" not in outline
        np.testing.assert_allclose([x, y], [plume.cdp_x, plume.cdp_y], rtol=0, atol=0.05)
        np.testing.assert_array_equal(
            shapely.contains_xy(shapely.geometry.shape(shape), x, y), raster.read(1) == 1
        )
    assert pyproj.CRS.from_cf(plume.spatial_ref.attrs).to_epsg() == 32631


def test_a_permit_in_degrees_with_a_hole(run, written, plume):
    def ring(centre, radius):
        points = centre + radius * np.exp(2j * np.pi * np.r_[0:90, 0] / 90)
        return np.transpose(TO_DEGREES.transform(points.real, points.imag)).tolist()

    positions, inside = (plume.cdp_x + 1j * plume.cdp_y).values, plume.body_number.values == 1
    centre = positions[inside].mean()
    permit = {"type": "Polygon", "coordinates": [ring(centre, 5000), ring(centre, 40)]}
    Path("permit.geojson").write_text(json.dumps(permit))
    line = f"plume {written()[1]} --boundary permit.geojson"
    run.refuses(f"{line} -o out.nc", "--crs")
    share = run.load(f"{line} --crs EPSG:32631").body_outside_boundary_pct[0]
    assert 0 < share == pytest.approx(100 * np.mean(abs(positions[inside] - centre) < 40), abs=0.01)


def test_metres_without_a_system_are_warned_of_but_do_not_taint_the_result(run, written):
    result = run.load(f"plume {written()[1]} --outlines plume.geojson")
    assert "for degrees" in run.said and "for degrees" not in result.attrs.get("warnings", "")
