"""An HBT described by its layers and layout in a TOML file, and the large-signal model that follows."""

import math
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from biasmap.ingest.recipe.keys import Amount, Material, Number, Positive, Table, validated
from biasmap.ingest.recipe.toml_file import mistakes_in, parse_toml, read_text
from biasmap.laws.depletion import CHARGE, MATERIALS
from biasmap.models.described_hbt.large_signal import LargeSignalHbt
from biasmap.models.linearity.conditions import Conditions

Doping = Annotated[Number, Field(ge=1e13, le=1e21)]
Size = Annotated[Number, Field(ge=1e-3, le=1e4)]

UM = 1e-4  # in centimetres, the unit of the paper's equations


class Emitter(Table):
    width_um: Size
    length_um: Size
    thickness_um: Size
    doping_cm3: Doping
    mobility_cm2_vs: Positive
    permittivity_f_cm: Annotated[Number, Field(ge=1e-13, le=1e-11)]
    built_in_v: Positive
    contact_ohm_cm2: Positive


class Base(Table):
    contact_width_um: Size
    length_um: Size
    gap_um: Amount
    sheet_ohm: Positive
    contact_ohm_cm2: Positive
    transit_ps: Amount


class Collector(Table):
    thickness_um: Size
    doping_cm3: Doping
    vsat_cm_s: Annotated[Number, Field(ge=1e6, le=1e9)]
    built_in_v: Positive
    mobility_cm2_vs: Positive
    area_um2: Positive
    mesa_width_um: Size
    contact_width_um: Size
    length_um: Size
    gap_um: Amount
    sheet_ohm: Positive
    contact_ohm_cm2: Positive


class Currents(Table):
    saturation_a_cm2: Annotated[Number, Field(gt=0, le=1e-3)]
    beta: Positive
    beta_inverse: Positive = 1.0
    recombination_a_cm2: Amount = 0.0
    recombination_ideality: Annotated[Number, Field(ge=1)] = 2.0


class Thermal(Table):
    resistance_k_w: Amount = 0.0
    time_constant_us: Positive = 1.0
    ambient_c: Annotated[Number, Field(ge=-200, le=300)] = 27.0
    activation_ev: Positive | None = None
    beta_activation_ev: Annotated[Number, Field(ge=-1, le=1)] = 0.0


class Parasitics(Table):
    le_ph: Amount = 0.0
    lb_ph: Amount = 0.0
    lc_ph: Amount = 0.0
    cpbe_ff: Amount = 0.0
    cpce_ff: Amount = 0.0
    cpbc_ff: Amount = 0.0


class Description(Table):
    material: Material
    fingers: Annotated[int, Field(ge=1)] = 1
    emitter: Emitter
    base: Base
    collector: Collector
    currents: Currents
    thermal: Thermal = Thermal()
    parasitics: Parasitics = Parasitics()
    test: Conditions = Conditions()

    @model_validator(mode="after")
    def _collector_covers_emitter(self) -> Self:
        if self.collector.area_um2 < self.emitter.width_um * self.emitter.length_um:
            raise ValueError(
                "collector.area_um2 is less than the emitter's area. Give the whole base mesa's."
            )
        return self


def load_description(path: Path) -> Description:
    """Read and check a description, with the recipe's tolerance for how editors save it."""
    with mistakes_in(path):
        return validated(Description, parse_toml(read_text(path)[0]))


def _contact(layer: Base | Collector) -> float:
    """Two lateral contacts in parallel, each a transmission line (eqs 2 and 4), in ohms."""
    transfer = math.sqrt(layer.contact_ohm_cm2 / layer.sheet_ohm)
    return (
        layer.sheet_ohm
        * transfer
        / (2 * layer.length_um * UM)
        / math.tanh(layer.contact_width_um * UM / transfer)
    )


def model_of(d: Description) -> LargeSignalHbt:
    """The fingers in parallel, with resistances by eqs 1–4. Parasitics and heating are the whole device's."""
    e, b, c, n = d.emitter, d.base, d.collector, d.fingers
    material = MATERIALS[d.material]
    area = n * e.width_um * e.length_um * UM**2
    emitter_layer = e.thickness_um * UM / (CHARGE * e.mobility_cm2_vs * e.doping_cm3)
    collector_layer = c.thickness_um * UM / (CHARGE * c.mobility_cm2_vs * c.doping_cm3)
    return LargeSignalHbt(
        area=area * 1e-4,
        area_x=n * c.area_um2 * 1e-12 - area * 1e-4,
        eps=material.permittivity,
        nc=c.doping_cm3 * 1e6,
        vsat=c.vsat_cm_s * 1e-2,
        wc=c.thickness_um * 1e-6,
        phi=c.built_in_v,
        r_epi=collector_layer / (n * c.mesa_width_um * c.length_um * UM**2),
        re=(e.contact_ohm_cm2 + emitter_layer) / area,
        rb1=(b.sheet_ohm * b.gap_um / (2 * e.length_um) + _contact(b)) / n,
        rb2=b.sheet_ohm * e.width_um / (12 * e.length_um) / n,
        rc=(c.sheet_ohm * (c.mesa_width_um / 12 + c.gap_um / 2) / c.length_um + _contact(c)) / n,
        i_s=d.currents.saturation_a_cm2 * area,
        beta=d.currents.beta,
        beta_r=d.currents.beta_inverse,
        i_er=d.currents.recombination_a_cm2 * area,
        m_er=d.currents.recombination_ideality,
        cje=area * math.sqrt(e.permittivity_f_cm * CHARGE * e.doping_cm3 / (2 * e.built_in_v)),
        phi_be=e.built_in_v,
        tau_b=b.transit_ps * 1e-12,
        r_th=d.thermal.resistance_k_w,
        tau_th=d.thermal.time_constant_us * 1e-6,
        t_amb=d.thermal.ambient_c + 273.15,
        e_g=d.thermal.activation_ev or material.activation,
        e_beta=d.thermal.beta_activation_ev,
        le=d.parasitics.le_ph * 1e-12,
        lb=d.parasitics.lb_ph * 1e-12,
        lc=d.parasitics.lc_ph * 1e-12,
        cpbe=d.parasitics.cpbe_ff * 1e-15,
        cpce=d.parasitics.cpce_ff * 1e-15,
        cpbc=d.parasitics.cpbc_ff * 1e-15,
    )
